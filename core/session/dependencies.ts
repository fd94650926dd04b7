import { z } from "zod";

export const dependencyRule = z.strictObject({
  name: z.string().min(1).max(63).describe("Shown in the session's topic."),
  keywords: z
    .array(
      z
        .string()
        .regex(/[\p{L}\p{N}]/u, "must hold a word")
        .max(63),
    )
    .min(1)
    .max(64)
    .describe("Words or phrases. Two tasks match when each has one of them."),
});
export type DependencyRule = z.infer<typeof dependencyRule>;

/** In the order that such work is best done: each tends to rest on those before it. */
export const BUILT_IN_RULES: DependencyRule[] = [
  { name: "database schema", keywords: ["database", "schema", "migration", "sql", "table", "column"] },
  { name: "API contract", keywords: ["api", "endpoint", "contract", "openapi", "grpc", "protobuf"] },
  {
    name: "security",
    keywords: ["security", "auth", "authentication", "authorization", "permission", "oauth", "rbac"],
  },
  {
    name: "configuration",
    keywords: ["config", "configuration", "setting", "environment variable", "feature flag"],
  },
];

function wordsOf(text: string): string[] {
  const words =
    text
      .normalize("NFKC")
      .toLowerCase()
      .match(/[\p{L}\p{N}]+/gu) ?? [];
  return words.map((word) => word.replace(/(?<=..[^s])s$/, ""));
}

/** Finds the rules that a text falls under, by whole words, in one pass however many rules there are. */
export class RuleMatcher {
  readonly #rules: DependencyRule[];
  readonly #byFirstWord = new Map<string, { phrase: string[]; rule: DependencyRule }[]>();

  constructor(rules: DependencyRule[]) {
    this.#rules = rules;
    for (const rule of rules) {
      for (const phrase of rule.keywords.map(wordsOf)) {
        const [first = ""] = phrase;
        this.#byFirstWord.set(first, [...(this.#byFirstWord.get(first) ?? []), { phrase, rule }]);
      }
    }
  }

  /** Their names, in the book's order. */
  match(text: string): string[] {
    const words = wordsOf(text);
    const found = new Set<DependencyRule>();
    for (const [start, word] of words.entries()) {
      for (const { phrase, rule } of this.#byFirstWord.get(word) ?? []) {
        if (phrase.every((part, offset) => words[start + offset] === part)) found.add(rule);
      }
    }
    return this.#rules.filter((rule) => found.has(rule)).map(({ name }) => name);
  }

  /** Lower for work that others rest on. */
  rank(text: string): number {
    const [first] = this.match(text);
    return first === undefined ? this.#rules.length : this.#rules.findIndex(({ name }) => name === first);
  }
}

export interface ClaimedTask {
  /** Tells it from an earlier task with the same id. */
  uid: string;
  id: string;
  repository: string;
  title: string;
  description: string;
  peer: string;
}

export interface Dependency {
  other: ClaimedTask;
  rules: string[];
}

/** A word as common as "api" must not make a session of every pair of a thousand tasks. */
export const MAX_MATCHES = 8;

/** One namespace's claimed tasks, by rule and repository. */
export class ClaimIndex {
  readonly #book: RuleMatcher;
  readonly #byRule = new Map<string, Map<string, Map<string, ClaimedTask>>>();
  readonly #claims = new Map<string, { repository: string; rules: string[] }>();

  constructor(book: RuleMatcher) {
    this.#book = book;
  }

  get size(): number {
    return this.#claims.size;
  }

  /** Adds a task, and returns the tasks of other repositories that share a rule with it. */
  add(task: ClaimedTask): Dependency[] {
    this.remove(task.id);
    const rules = this.#book.match(`${task.title}\n${task.description}`);
    const found = new Map<string, Dependency>();
    for (const rule of rules) {
      const repositories = this.#byRule.get(rule) ?? new Map<string, Map<string, ClaimedTask>>();
      const others = repositories
        .entries()
        .flatMap(([name, tasks]) => (name === task.repository ? [] : tasks.values()));
      for (const other of others.take(MAX_MATCHES)) {
        found.set(other.id, { other, rules: [...(found.get(other.id)?.rules ?? []), rule] });
      }
      const own = repositories.get(task.repository) ?? new Map<string, ClaimedTask>();
      this.#byRule.set(rule, repositories.set(task.repository, own.set(task.id, task)));
    }
    if (rules.length > 0) this.#claims.set(task.id, { repository: task.repository, rules });
    return [...found.values()].slice(0, MAX_MATCHES);
  }

  remove(id: string): void {
    const { repository = "", rules = [] } = this.#claims.get(id) ?? {};
    this.#claims.delete(id);
    for (const rule of rules) {
      const tasks = this.#byRule.get(rule)?.get(repository);
      tasks?.delete(id);
      if (tasks?.size === 0) this.#byRule.get(rule)?.delete(repository);
    }
  }
}
