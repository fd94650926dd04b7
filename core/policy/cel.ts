import { Environment } from "@marcbachmann/cel-js";
import { LRUCache } from "lru-cache";
import { RE2JS } from "re2js";
import type { PolicyRule } from "../../crds/schemas/decision.ts";
import { messageOf } from "../lib/errors.ts";
import { parseQuantity } from "../lib/quantity.ts";
import { COST_LIMIT, Meter, metered } from "./metering.ts";
import { type FieldPath, pathsIn } from "./reads.ts";

export interface Variables {
  object: unknown;
  gpus?: bigint | undefined;
}

export interface Program {
  /** It throws when it cannot tell. */
  holds(variables: Variables, meter: Meter): boolean;
  reads: FieldPath[];
}

const MAX_NODES = 256;
const MAX_PATTERN_SIZE = 1000;
/** RE2 takes a step for each character and instruction at worst, and about this many steps make a unit. */
const STEPS_A_UNIT = 50;

let meter = new Meter();
const patterns = new LRUCache<string, RE2JS>({ max: 256, memoMethod: (pattern) => RE2JS.compile(pattern) });

function environment(maxAstNodes: number): Environment {
  const limits = { maxAstNodes };
  return new Environment({ enableOptionalTypes: true, homogeneousAggregateLiterals: false, limits })
    .registerVariable("object", "map<string, dyn>")
    .registerFunction("quantity(dyn): double", (value: string | number) => parseQuantity(String(value)));
}

const written = {
  DecisionRecord: environment(MAX_NODES),
  GpuJob: environment(MAX_NODES).registerVariable("gpus", "int"),
};

const running = environment(8 * MAX_NODES)
  .registerVariable("gpus", "int")
  .registerFunction("_read(dyn): dyn", (value: unknown) => {
    meter.read(value);
    return value;
  })
  .registerFunction("_loop(dyn, int): dyn", (over: unknown, bodySize: bigint) => {
    meter.loop(over, Number(bodySize));
    return over;
  })
  .registerFunction("_matches(string, string): bool", (text: string, source: string) => {
    const pattern = patterns.memo(source);
    meter.charge((text.length * pattern.programSize()) / STEPS_A_UNIT);
    return pattern.matcher(text).find();
  });

const programs = new LRUCache<string, Program>({ max: 1024 });

/** Throws, in words for the rule's author, if the expression is no good. */
export function compile({ kind, expression }: Pick<PolicyRule, "kind" | "expression">): Program {
  const key = `${kind} ${expression}`;
  const known = programs.get(key);
  if (known) return known;
  try {
    const program = build(written[kind], expression);
    programs.set(key, program);
    return program;
  } catch (error) {
    throw new Error(firstLine(error));
  }
}

function build(declarations: Environment, expression: string): Program {
  const parsed = declarations.parse(expression);
  const { valid, type, error } = parsed.check();
  if (!valid) throw error;
  if (type !== "bool" && type !== "dyn") throw new Error(`it must give true or false, but gives ${type}`);
  const evaluate = running.parse(metered(parsed.ast, checkPattern));
  const holds: Program["holds"] = (variables, own) => {
    meter = own;
    let result: unknown;
    try {
      result = evaluate(variables);
    } catch (failure) {
      if (!own.exhausted) throw new Error(firstLine(failure));
    }
    // `a || b` forgives an error in `a`, so the meter has the last word.
    if (own.exhausted) throw new Error(`it costs more than the limit of ${COST_LIMIT}`);
    if (typeof result !== "boolean") throw new Error("it gave neither true nor false");
    return result;
  };
  return { holds, reads: pathsIn(parsed.ast) };
}

function checkPattern(source: string): void {
  if (patterns.memo(source).programSize() <= MAX_PATTERN_SIZE) return;
  patterns.delete(source);
  throw new Error(`the pattern ${source.slice(0, 40)} is too large`);
}

/** The evaluator goes on to quote the source. */
function firstLine(error: unknown): string {
  return messageOf(error).split("\n", 1)[0] ?? "";
}
