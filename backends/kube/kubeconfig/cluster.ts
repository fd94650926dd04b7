import { readFile } from "node:fs/promises";
import { messageOf } from "../../../core/lib/errors.ts";
import type { Cluster, Credentials } from "../cluster.ts";
import { proxyFor } from "../proxy.ts";
import { execPlugin } from "./exec-plugin.ts";
import { type ClusterEntry, pathIn, type Selection, selectContext, type UserEntry } from "./files.ts";
import { oidcProvider } from "./oidc.ts";

type Login = () => Promise<Credentials>;

const ANONYMOUS: Credentials = { tls: {}, headers: {} };

/** The cluster and the user that kubectl would take from the same files and flags. */
export async function clusterOfKubeconfig(file?: string, context?: string): Promise<Cluster> {
  const selection = await selectContext(file, context);
  const { cluster, user, namespace } = selection;
  refuseConflicts(selection);
  const server = serverOf(selection);
  // Credentials never travel in the clear.
  const secure = server.startsWith("https:");
  const logIn = secure ? loginOf(selection) : async () => ANONYMOUS;
  const { headers, ...lists } = impersonation(user);
  return {
    server,
    namespace,
    proxyUrl: proxyFor(server, cluster["proxy-url"]),
    mayPrompt: Boolean(user.exec && (process.stdin.isTTY || process.stderr.isTTY)),
    async credentials(): Promise<Credentials> {
      const trust = secure ? await trustOf(cluster) : {};
      const own = await logIn();
      return { ...own, ...lists, tls: { ...trust, ...own.tls }, headers: { ...own.headers, ...headers } };
    },
  };
}

function refuseConflicts({ cluster, user }: Selection): void {
  const entry = { ...cluster, ...user };
  const exclusive = [
    ["certificate-authority", "certificate-authority-data"],
    ["certificate-authority", "insecure-skip-tls-verify"],
    ["certificate-authority-data", "insecure-skip-tls-verify"],
    ["client-certificate", "client-certificate-data"],
    ["client-key", "client-key-data"],
    ["token", "username"],
    ["tokenFile", "username"],
    ["exec", "auth-provider"],
  ] as const;
  for (const [one, other] of exclusive) {
    const owner = one in cluster ? `cluster "${cluster.name}"` : `user "${user.name}"`;
    if (entry[one] && entry[other]) throw new Error(`the kubeconfig's ${owner} has both ${one} and ${other}`);
  }
  if (hasCertificate(user) && !user["client-key"] && !user["client-key-data"])
    throw new Error(`the kubeconfig's user "${user.name}" has a client certificate, and no client-key`);
}

function hasCertificate(user: UserEntry): boolean {
  return Boolean(user["client-certificate"] ?? user["client-certificate-data"]);
}

/** A bare `host:port` means plain HTTP, to client-go. */
function serverOf({ cluster: { name, server = "" } }: Selection): string {
  const url = URL.parse(server.includes("://") ? server : `http://${server}`);
  if (!url || !/^https?:$/.test(url.protocol))
    throw new Error(`the server of the kubeconfig's cluster "${name}" is not an https:// or http:// address`);
  return url.origin + url.pathname.replace(/\/$/, "");
}

async function trustOf(cluster: ClusterEntry): Promise<Credentials["tls"]> {
  const servername = cluster["tls-server-name"];
  return {
    ca: await pemOf(cluster, cluster["certificate-authority"], cluster["certificate-authority-data"]),
    rejectUnauthorized: !cluster["insecure-skip-tls-verify"],
    ...(servername && { servername }),
  };
}

async function pemOf(
  entry: ClusterEntry | UserEntry,
  path?: string,
  data?: string,
): Promise<string | undefined> {
  const pem = path ? await read(entry, path) : data && Buffer.from(data, "base64").toString();
  if (pem && !pem.includes("-----BEGIN "))
    throw new Error(`a certificate or key of "${entry.name}" in the kubeconfig ${entry.file} is not PEM`);
  return pem || undefined;
}

function read(entry: ClusterEntry | UserEntry, path: string): Promise<string> {
  return readFile(pathIn(entry, path), "utf8").catch((error: unknown) => {
    throw new Error(
      `cannot read a file of "${entry.name}" in the kubeconfig ${entry.file}: ${messageOf(error)}`,
    );
  });
}

/** A token, a password or a certificate outranks a plugin, which then is not run. */
function loginOf({ cluster, user }: Selection): Login {
  if (user.exec && !(user.token ?? user.tokenFile ?? user.username) && !hasCertificate(user))
    return execPlugin(user.exec, { user, cluster, trust: () => trustOf(cluster) });
  const tokenOf = tokenSource(user);
  return async (): Promise<Credentials> => {
    const token = await tokenOf();
    const basic = user.username && Buffer.from(`${user.username}:${user.password ?? ""}`).toString("base64");
    const authorization = basic ? `Basic ${basic}` : token && `Bearer ${token}`;
    const cert = await pemOf(user, user["client-certificate"], user["client-certificate-data"]);
    const key = cert && (await pemOf(user, user["client-key"], user["client-key-data"]));
    return { tls: cert ? { cert, key } : {}, headers: authorization ? { authorization } : {} };
  };
}

function tokenSource(user: UserEntry): () => Promise<string | undefined> {
  const { tokenFile, "auth-provider": provider } = user;
  let last = user.token?.trim();
  if (!tokenFile) return provider && !last ? oidcProvider(user) : async () => last;
  return async () => {
    try {
      const token = (await read(user, tokenFile)).trim();
      if (!token) throw new Error(`the tokenFile ${pathIn(user, tokenFile)} is empty`);
      last = token;
    } catch (error) {
      // It may be halfway through a rewrite.
      if (!last) throw error;
    }
    return last;
  };
}

function impersonation(user: UserEntry): Pick<Credentials, "headers" | "headerLists"> {
  const { as, "as-uid": uid, "as-groups": groups, "as-user-extra": extra = {} } = user;
  const lists = [
    ["impersonate-uid", uid ? [uid] : []] as const,
    ["impersonate-group", groups] as const,
    ...Object.entries(extra).map(([key, values]) => [`impersonate-extra-${headerKey(key)}`, values] as const),
  ].filter(([, values]) => values.length > 0);
  if (!as && lists.length > 0)
    throw new Error(
      `the kubeconfig's user "${user.name}" has as-uid, as-groups or as-user-extra without "as"`,
    );
  return {
    headers: as ? { "impersonate-user": headerValue(as) } : {},
    ...(lists.length > 0 && {
      headerLists: Object.fromEntries(lists.map(([name, values]) => [name, values.map(headerValue)])),
    }),
  };
}

function headerKey(key: string): string {
  return encodeURIComponent(key).replaceAll("(", "%28").replaceAll(")", "%29");
}

/** Node sends a header as Latin-1, and the API server reads UTF-8. */
function headerValue(text: string): string {
  return Buffer.from(text).toString("latin1");
}
