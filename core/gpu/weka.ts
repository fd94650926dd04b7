import type { Filesystem } from "../../crds/schemas/node-inventory.ts";

export interface WekaMount {
  /** The kernel's id, which a new mount at the same path does not share. */
  id: string;
  name: string;
  /** On the host. */
  path: string;
  readOnly: boolean;
  /** The Weka client that serves it, when the mount names one. */
  container: string | undefined;
}

export type Verdict = Pick<Filesystem, "state" | "message">;

// These come and go with pods: the CSI driver's own mounts, and volumes bound into containers.
const TRANSIENT =
  /^(\/var)?\/run\/(weka-fs-mounts[^/]*|containerd|crio)\/|\/pods\/[^/]+\/volume(s|-subpaths)\//;

/** The whole filesystems of this type that a mountinfo file shows under `hostRoot`. */
export function parseMounts(mountinfo: string, hostRoot: string, type: string): WekaMount[] {
  const prefix = hostRoot.replace(/\/+$/, "");
  const byPath = new Map<string, WekaMount>();
  for (const line of mountinfo.split("\n")) {
    const fields = line.split(" ").map(unescapeOctal);
    const [id = "", , , root, point = "", mountOptions] = fields;
    const [mountType, source = "", superOptions] = fields.slice(fields.indexOf("-", 6) + 1);
    if (!point.startsWith(`${prefix}/`)) continue;
    const path = point.slice(prefix.length);
    // A later mount hides an earlier one at the same path.
    byPath.delete(path);
    if (mountType !== type || root !== "/" || TRANSIENT.test(path)) continue;
    const options = `${mountOptions},${superOptions}`.split(",");
    byPath.set(path, {
      id,
      name: source.slice(source.lastIndexOf("/") + 1),
      path,
      readOnly: options.includes("ro"),
      container: options.find((option) => option.startsWith("container_name="))?.split("=")[1],
    });
  }
  return [...byPath.values()];
}

function unescapeOctal(field: string): string {
  return field.replaceAll(/\\([0-7]{3})/g, (_, code: string) =>
    String.fromCharCode(Number.parseInt(code, 8)),
  );
}

/** Why the text of /proc/wekafs/interface shows that a client cannot serve, if it does. */
export function clientProblem(text: string, container: string | undefined): string | undefined {
  const driverState = /driver_state: *(\S+)/.exec(text)?.[1];
  if (driverState && driverState !== "DRIVER_ACCEPTING") return `the Weka driver is in state ${driverState}`;
  const frontends = [...text.matchAll(/^Container=(\S+) FE \d+: *(.*)$/gm)].filter(
    ([, name]) => container === undefined || name === container,
  );
  if (frontends.length === 0) return "the Weka client has no frontend";
  const down = frontends.filter(([, , state]) => !state?.startsWith("Connected")).length;
  return down > 0 ? `${down} of ${frontends.length} Weka frontends are not connected` : undefined;
}

/** One entry a filesystem. Of several mounts it prefers a ready one, then a writable one, then the shortest path. */
export function filesystemsOf(probed: (WekaMount & Verdict)[]): Filesystem[] {
  const ranked = probed.toSorted(
    (a, b) =>
      a.name.localeCompare(b.name) ||
      Number(b.state === "Ready") - Number(a.state === "Ready") ||
      Number(a.readOnly) - Number(b.readOnly) ||
      a.path.length - b.path.length,
  );
  return ranked
    .filter((mount, position) => mount.name !== ranked[position - 1]?.name)
    .map(({ name, path, state, readOnly, message }) => ({
      name,
      path,
      state,
      readOnly,
      ...(message && { message }),
    }));
}
