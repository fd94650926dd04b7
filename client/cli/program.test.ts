import { readFile } from "node:fs/promises";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { KubeError } from "../../backends/kube/errors.ts";
import { complete } from "./commands/completion.ts";
import { describeFailure } from "./failure.ts";
import { parseManifests, readInput } from "./manifests.ts";
import { programFor } from "./program.ts";

test("completion follows commands, flags and choices, however a shell splits --flag=value", async () => {
  const cases = {
    s: ["sandbox", "session", "simulate", "storage"],
    "-n team gpu ": ["ls"],
    "--context=a gpu ls --fa": ["--faulty"],
    "gpu ls -o ": ["json", "yaml"],
    "gpu ls --output = ": ["json", "yaml"],
    "gpu ls --output =": ["json", "yaml"],
    "gpu ls --output=y": ["--output=yaml"],
    "gpu ls -- -": [],
    "completion z": ["zsh"],
  };
  for (const [line, expected] of Object.entries(cases)) {
    const words = line.split(" ");
    const program = await programFor(["completion", "--next", "--", ...words]);
    assert.equal(await complete(program, words), expected, line);
  }
});

test("a mistake in the arguments gets one line", async () => {
  const cases = [
    [["gpu", "lss"], "unknown command 'lss' (did you mean ls?)"],
    [["-n", "", "gpu", "ls"], "A namespace is up to 63"],
    [["gpu", "ls", "-n", "a".repeat(64)], "A namespace is up to 63"],
    [["console", "--port=65536"], "A port is a number from 0 to 65535"],
  ];
  for (const [args, expected] of cases) {
    let said = "";
    const program = await programFor(args);
    for (const command of [program, ...program.commands])
      command.exitOverride().configureOutput({ writeErr: (text) => (said += text) });
    assert.throws(() => program.parse(args, { from: "user" }));
    assert.match(said, expected);
    assert.match(said, /^error: .*\n$/);
  }
});

test("a failure names its cause in plain words", async () => {
  const thrownBy = (work) => Promise.try(work).catch((error) => error);
  const cases = [
    [await thrownBy(() => readFile("nowhere.yaml")), /^nowhere.yaml: no such file or directory$/],
    [await thrownBy(() => readInput(".")), /^\.: .* directory$/],
    [await thrownBy(() => parseManifests(Buffer.from("a: [b\n c"), "x.yaml")), /^x.yaml: .* line \d.*\d$/],
    [new KubeError(404, "404 page not found"), /is Tutti installed/],
    [new KubeError(404, '{"message":"gpujobs \\"x\\" not found"}'), /^gpujobs "x" not found$/],
    [new KubeError(500, 'failed calling webhook "gpujobs.tutti.dev": EOF'), /^Tutti's operator .*EOF$/],
    [new KubeError(401, '{"message":"Unauthorized"}'), /log in to it again$/],
    [new Error("a peer said \u001b[2J\r"), /^a peer said {2}\[2J $/],
  ];
  for (const [error, expected] of cases) assert.match(describeFailure(error), expected);
});

test.run();
