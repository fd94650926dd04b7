import { hasStatus } from "../../../../backends/kube/errors.ts";
import { messageOf } from "../../../../core/lib/errors.ts";
import { plain } from "../../output.ts";
import { AS_ADMINISTRATOR, listed, type Report, warning } from "../finding.ts";
import type { Advice } from "./advice.ts";
import { checkDevicePlugin, checkDra, checkGpuOperator } from "./gpus.ts";
import { checkPodSecurity, checkRuntime, checkStorage, checkVersion } from "./platform.ts";
import type { Survey } from "./survey.ts";

const CHECKS: Record<string, (survey: Survey) => Advice[]> = {
  Kubernetes: checkVersion,
  "GPU Operator": checkGpuOperator,
  "Device plugin": checkDevicePlugin,
  DRA: checkDra,
  Runtime: checkRuntime,
  "Pod Security": checkPodSecurity,
  StorageClass: checkStorage,
};

export interface Preflight extends Report {
  /** For `helm install --values`. */
  values: object;
  /** The whole install, for a shell. */
  commands: string[];
}

export function advise(survey: Survey): Preflight {
  const { namespace } = survey;
  const advice = Object.entries(CHECKS).flatMap(([check, run]) =>
    unlessUnread(() => run(survey)).map((one) => ({ check, ...one })),
  );
  const settings = advice.flatMap(({ set = {} }) => Object.entries(set));
  const flags = settings.map(([name, value]) =>
    typeof value === "string" ? `--set-literal ${quoted(`${name}=${value}`)}` : `--set ${name}=${value}`,
  );
  const install = [`helm install tutti charts/tutti -n ${namespace} --create-namespace --wait`, ...flags];
  return {
    namespace,
    findings: advice.map(({ set: _set, before: _before, ...finding }) => finding),
    values: nested(settings),
    commands: [...advice.flatMap(({ before = [] }) => before), install.join(" \\\n  ")],
  };
}

function unlessUnread(check: () => Advice[]): Advice[] {
  try {
    return check();
  } catch (error) {
    const fix = hasStatus(error, 403) ? AS_ADMINISTRATOR : "look for yourself, or try again";
    return [warning(`not checked: ${messageOf(error)}`, fix)];
  }
}

/** The word comes from the cluster, and the command is to be pasted. */
function quoted(word: string): string {
  return /^[\w./=-]+$/.test(word) ? word : `'${plain(word).replaceAll("'", "'\\''")}'`;
}

function nested(settings: [name: string, value: unknown][]): object {
  const groups = Map.groupBy(settings, ([name]) => name.split(".")[0] ?? "");
  return Object.fromEntries(
    [...groups].map(([key, group]) => [
      key,
      group[0]?.[0] === key
        ? group[0][1]
        : nested(group.map(([name, value]) => [name.slice(key.length + 1), value])),
    ]),
  );
}

export function describePreflight({ findings, commands }: Preflight): string {
  const blocked = findings.some(({ level }) => level === "problem");
  const heading = blocked ? "Once the problems are fixed, install with:" : "Install with:";
  return [...listed(findings), "", heading, "", ...commands].join("\n");
}
