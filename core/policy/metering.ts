import type { ASTNode } from "@marcbachmann/cel-js";

/** What one rule may spend on one object: a unit is about one node evaluated, or eight characters read. */
export const COST_LIMIT = 100_000;
const CHARACTERS_A_UNIT = 8;

const LOOPS = new Set(["all", "exists", "exists_one", "map", "filter"]);
/** Each of these takes time in proportion to its arguments, and gives nothing much larger. */
const FUNCTIONS = new Set(
  `size startsWith endsWith contains lowerAscii upperAscii trim split substring orValue hasValue value
  int uint double string bool dyn type duration timestamp quantity`.split(/\s+/),
);

/** Counts what an evaluation spends, and stops it at the limit. */
export class Meter {
  spent = 0;

  get exhausted(): boolean {
    return this.spent > COST_LIMIT;
  }

  charge(units: number): void {
    this.spent += units;
    if (this.exhausted) throw new Error("too costly");
  }

  /** Charges for reading all of a value. */
  read(value: unknown): void {
    this.charge(typeof value === "string" ? 1 + value.length / CHARACTERS_A_UNIT : 1);
    if (typeof value !== "object" || value === null) return;
    for (const part of value instanceof Map ? value.values() : Object.values(value)) this.read(part);
  }

  /** Charges in advance for going through a list or a map. */
  loop(over: unknown, bodySize: number): void {
    const length = over instanceof Map ? over.size : Object.keys(over ?? {}).length;
    this.charge(length * bodySize);
  }
}

/**
 * The evaluator has no cost limit, and its `matches` backtracks. So an expression is written out again
 * with calls that charge a `Meter` before each piece of work, and with `matches` turned into RE2.
 */
export function metered(node: ASTNode, onPattern: (pattern: string) => void): string {
  const plain = (each: ASTNode): string => metered(each, onPattern);
  const read = (each: ASTNode): string => `_read(${plain(each)})`;
  switch (node.op) {
    case "value":
    case "id":
      return node.input.slice(node.start, node.end);
    case ".":
    case ".?":
      return `${plain(node.args[0])}${node.op}${node.args[1]}`;
    case "[]":
    case "[?]":
      return `${plain(node.args[0])}${node.op.slice(0, -1)}${read(node.args[1])}]`;
    case "list":
      return `[${node.args.map(read).join(", ")}]`;
    case "map":
      return `{${node.args.map(([key, value]) => `${read(key)}: ${read(value)}`).join(", ")}}`;
    case "!_":
    case "-_":
      return `(${node.op[0]}(${plain(node.args)}))`;
    case "?:":
      return `(${plain(node.args[0])} ? ${plain(node.args[1])} : ${plain(node.args[2])})`;
    case "&&":
    case "||":
      return `(${plain(node.args[0])} ${node.op} ${plain(node.args[1])})`;
    case "call": {
      const [name, args] = node.args;
      return name === "has"
        ? `has(${args.map(plain).join()})`
        : `${allowed(name)}(${args.map(read).join(", ")})`;
    }
    case "rcall":
      return meteredMethod(node.args, plain, onPattern);
    default:
      return `(${read(node.args[0])} ${node.op} ${read(node.args[1])})`;
  }
}

function meteredMethod(
  [name, receiver, args]: [string, ASTNode, ASTNode[]],
  plain: (node: ASTNode) => string,
  onPattern: (pattern: string) => void,
): string {
  if (LOOPS.has(name)) {
    const body = args.map(plain).join(", ");
    return `_loop(${plain(receiver)}, ${Math.ceil(body.length / CHARACTERS_A_UNIT)}).${name}(${body})`;
  }
  if (name !== "matches") {
    return `_read(${plain(receiver)}).${allowed(name)}(${args.map((each) => `_read(${plain(each)})`).join(", ")})`;
  }
  const [pattern] = args;
  if (pattern?.op !== "value" || typeof pattern.args !== "string") {
    throw new Error("the pattern of matches() must be written out as a string");
  }
  onPattern(pattern.args);
  return `_matches(${plain(receiver)}, ${plain(pattern)})`;
}

function allowed(name: string): string {
  if (FUNCTIONS.has(name)) return name;
  throw new Error(`${name}() cannot be used in a policy; docs/agents/policies.md lists what can`);
}
