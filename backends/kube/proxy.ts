import { BlockList, isIP } from "node:net";

/** The proxy for an address: the kubeconfig's `proxy-url`, else what the variables say by the rules of Go. */
export function proxyFor(address: string, proxyUrl?: string, env = process.env): string | undefined {
  if (proxyUrl) return checked(proxyUrl, "the kubeconfig's proxy-url");
  const { protocol, hostname, port } = new URL(address);
  const variable = protocol === "https:" ? "HTTPS_PROXY" : "HTTP_PROXY";
  const proxy = env[variable] || env[variable.toLowerCase()];
  const host = hostname.replace(/^\[|\]$/g, "");
  if (!proxy || host === "localhost") return undefined;
  const rules = ["127.0.0.0/8", "::1", ...(env.NO_PROXY || env.no_proxy || "").toLowerCase().split(",")];
  const usualPort = protocol === "https:" ? "443" : "80";
  if (rules.some((rule) => exempts(rule.trim(), host, port || usualPort))) return undefined;
  return checked(proxy.includes("://") ? proxy : `http://${proxy}`, variable);
}

/** The error does not quote it, since it may hold a password. */
function checked(proxy: string, source: string): string {
  const url = proxy.replace(/^socks5h:/, "socks5:");
  if (/^(https?|socks5):$/.test(URL.parse(url)?.protocol ?? "")) return url;
  throw new Error(`${source} is not an http://, https:// or socks5:// address`);
}

function exempts(rule: string, host: string, port: string): boolean {
  if (rule === "*") return true;
  const [, network, bits] = /^(.+)\/(\d+)$/.exec(rule) ?? [];
  if (network) return isWithin(host, network, Number(bits));
  const [, bracketed, plain, onlyPort] = /^(?:\[(.+)\]|([^:]+)):(\d*)$/.exec(rule) ?? [];
  const name = bracketed ?? plain ?? rule;
  if (!name || (onlyPort && onlyPort !== port)) return false;
  if (isIP(host)) return isWithin(host, name);
  // "example.com" covers itself and its subdomains, and ".example.com" or "*.example.com" only the latter.
  return host === name || host.endsWith(`.${name.replace(/^\*?\./, "")}`);
}

function isWithin(host: string, network: string, bits?: number): boolean {
  const familyOf = (address: string): "ipv4" | "ipv6" => (isIP(address) === 4 ? "ipv4" : "ipv6");
  const widest = isIP(network) === 4 ? 32 : 128;
  if (!isIP(host) || !isIP(network) || (bits ?? 0) > widest) return false;
  const list = new BlockList();
  list.addSubnet(network, bits ?? widest, familyOf(network));
  return list.check(host, familyOf(host));
}
