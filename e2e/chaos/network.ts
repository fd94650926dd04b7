import { networkInterfaces } from "node:os";
import { run } from "../../sandbox/process/run.ts";

const FIRST_GROUP = 61_000;

/**
 * Cuts single processes off, by dropping their packets in the kernel. Each runs under a group id of its own, which marks
 * every connection that it takes part in with one bit.
 */
export class Network {
  readonly #names: string[];

  private constructor(names: string[]) {
    this.#names = names;
  }

  /** Takes over this process's network namespace, which must be a new one. */
  static async create(names: string[]): Promise<Network> {
    if (Object.keys(networkInterfaces()).length > 0)
      throw new Error("Packets are dropped only in a new network namespace");
    await run("ip", ["link", "set", "lo", "up"]);
    await nft([
      "add table inet chaos",
      "add chain inet chaos marks { type filter hook output priority 0; }",
      ...names.flatMap((_, index) => [
        `add rule inet chaos marks meta skgid ${FIRST_GROUP + index} ct mark set ct mark or ${1 << index}`,
        `add chain inet chaos cut${index} { type filter hook input priority 0; }`,
      ]),
    ]);
    return new Network(names);
  }

  groupOf(name: string): number {
    return FIRST_GROUP + this.#indexOf(name);
  }

  cut(name: string): Promise<void> {
    const index = this.#indexOf(name);
    return nft([`add rule inet chaos cut${index} ct mark and ${1 << index} != 0 drop`]);
  }

  join(name: string): Promise<void> {
    return nft([`flush chain inet chaos cut${this.#indexOf(name)}`]);
  }

  #indexOf(name: string): number {
    if (!this.#names.includes(name)) throw new Error(`${name} is not one of ${this.#names.join(", ")}`);
    return this.#names.indexOf(name);
  }
}

async function nft(commands: string[]): Promise<void> {
  await run("nft", ["--file", "-"], { input: `${commands.join("\n")}\n` });
}
