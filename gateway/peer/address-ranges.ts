import { BlockList, isIP } from "node:net";

/** An empty list allows every address. */
export function isWithin(address: string, ranges: string[]): boolean {
  const family = (ip: string): "ipv4" | "ipv6" => (isIP(ip) === 4 ? "ipv4" : "ipv6");
  const allowed = new BlockList();
  for (const [ip = "", bits] of ranges.map((range) => range.split("/"))) {
    if (bits) allowed.addSubnet(ip, Number(bits), family(ip));
    else allowed.addAddress(ip, family(ip));
  }
  return ranges.length === 0 || allowed.check(address, family(address));
}
