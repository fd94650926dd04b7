import { Argument, type Command, type Option } from "commander";

// Each script hands over the words typed so far, and falls back on file names when it gets nothing.
const SCRIPTS: Record<string, string> = {
  bash: `_tutti() {
  local IFS=$'\\n'
  COMPREPLY=($(tutti completion --next -- "\${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null))
}
complete -o default -F _tutti tutti`,
  zsh: `#compdef tutti
_tutti() {
  local -a found
  found=(\${(f)"$(tutti completion --next -- "\${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (( \${#found} )); then compadd -a found; else _files; fi
}
if [[ $funcstack[1] == _tutti ]]; then _tutti; else compdef _tutti tutti; fi`,
  fish: `function __tutti_next
  set -l current (commandline -ct)
  tutti completion --next -- (commandline -opc)[2..] "$current" 2>/dev/null
end
complete -c tutti -f -n '__tutti_next | string length -q' -a '(__tutti_next)'`,
};

export function register(program: Command): void {
  program
    .command("completion")
    .description("print a completion script, as in: source <(tutti completion bash)")
    .addArgument(new Argument("<shell...>", Object.keys(SCRIPTS).join(", ")))
    .usage("bash|zsh|fish")
    .option("--next", "for the scripts: print what may stand for the last of these words")
    .action(async (words: string[], { next }: { next?: boolean }) => {
      const script = new Map(Object.entries(SCRIPTS)).get(words.join(" "));
      if (next) for (const candidate of await complete(program, words)) console.log(candidate);
      else if (script) console.log(script);
      else throw new Error("the shell must be bash, zsh or fish");
    });
}

interface Position {
  command: Command;
  operands: number;
  /** The option whose value comes next. */
  pending: Option | undefined;
  values: Record<string, string>;
}

export async function complete(program: Command, words: string[]): Promise<string[]> {
  // Bash makes three words of --output=json, and the others one, all of which a candidate replaces.
  const parts = words.flatMap((word) => /^(--[\w-]+)=(.*)$/s.exec(word)?.slice(1) ?? word);
  const typed = parts.slice(0, -1).filter((word) => word !== "=");
  const last = parts.at(-1)?.replace(/^=$/, "") ?? "";
  const lead = /^--[\w-]+=/.exec(words.at(-1) ?? "")?.[0] ?? "";
  if (typed.includes("--")) return [];
  const candidates = await candidatesAt(follow(program, typed), last.startsWith("-"));
  return candidates.filter((candidate) => candidate.startsWith(last)).map((candidate) => lead + candidate);
}

function follow(program: Command, words: string[]): Position {
  const at: Position = { command: program, operands: 0, pending: undefined, values: {} };
  for (const word of words) {
    const child = at.command.commands.find((command) => command.name() === word);
    if (at.pending) {
      at.values[at.pending.attributeName()] = word;
      at.pending = undefined;
    } else if (word.startsWith("-")) {
      at.pending = optionsOf(at.command).find(
        ({ long, short, required }) => required && [long, short].includes(word),
      );
    } else if (child) at.command = child;
    else at.operands++;
  }
  return at;
}

async function candidatesAt(
  { command, operands, pending, values }: Position,
  flag: boolean,
): Promise<string[]> {
  if (pending)
    return pending.long === "--namespace" ? namesOf("namespaces", values) : (pending.argChoices ?? []);
  if (flag)
    return [...optionsOf(command).flatMap(({ long, hidden }) => (long && !hidden ? long : [])), "--help"];
  if (command.commands.length > 0) return command.commands.map((child) => child.name());
  if (command.name() === "completion") return operands === 0 ? Object.keys(SCRIPTS) : [];
  const argument = command.registeredArguments.find(({ variadic }, index) => variadic || index === operands);
  return argument?.name() === "job" ? namesOf("jobs", values) : (argument?.argChoices ?? []);
}

function optionsOf(command: Command | null): Option[] {
  return command ? [...command.options, ...optionsOf(command.parent)] : [];
}

/** Loaded late, since most presses of Tab need no cluster. */
async function namesOf(kind: "namespaces" | "jobs", flags: Position["values"]): Promise<string[]> {
  return (await import("../names.ts")).namesOf(kind, flags);
}
