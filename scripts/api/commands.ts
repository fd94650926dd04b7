import type { Argument, Command, Option } from "commander";
import type { Shape, Surface } from "./shape.ts";

/** A program's commands by every name that they have, with their flags, arguments and variables. */
export function surfaceOfCommand(command: Command, parent = "command"): Surface {
  const { options, registeredArguments: args } = command;
  const parts = [...options.flatMap(partsOfOption), ...args.flatMap(partsOfArgument)];
  const required = [
    ...options.filter(({ mandatory }) => mandatory).map(({ long, short }) => long ?? short ?? ""),
    ...args.flatMap((argument, index) => (argument.required ? `<${index + 1}>` : [])),
  ];
  const shape: Shape = {
    type: "command",
    flow: "in",
    parts: Object.fromEntries(parts),
    required,
    // Commander has no getter for it.
    default: Reflect.get(command, "_defaultCommandName") ?? undefined,
  };
  const surface: Surface = {};
  for (const name of [command.name(), ...command.aliases()].map((word) => `${parent} ${word}`))
    Object.assign(
      surface,
      { [name]: shape },
      ...command.commands.map((child) => surfaceOfCommand(child, name)),
    );
  return surface;
}

function partsOfOption(option: Option): [string, Shape][] {
  const { long, short, envVar, required, optional, variadic, argChoices } = option;
  const anyOf = [
    ...(required ? [] : [{ type: "a switch", default: option.presetArg }]),
    ...(required || optional ? [{ type: "a value", enum: argChoices }] : []),
    ...(variadic ? [{ type: "several values" }] : []),
  ];
  const name = long ?? short ?? "";
  const synonyms = [long && short, envVar && `$${envVar}`].filter((synonym) => synonym !== undefined);
  return [
    [name, { anyOf, default: option.defaultValue }],
    ...synonyms.map((synonym): [string, Shape] => [synonym, { type: name }]),
  ];
}

function partsOfArgument({ argChoices, defaultValue, variadic }: Argument, index: number): [string, Shape][] {
  const anyOf = [{ type: "a value", enum: argChoices }, ...(variadic ? [{ type: "several values" }] : [])];
  return [[`<${index + 1}>`, { anyOf, default: defaultValue }]];
}
