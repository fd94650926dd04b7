import { setFlagsFromString } from "node:v8";

// Nothing here is hot. Left alone, V8 spends tens of MiB on a large young generation and on optimising compilers.
setFlagsFromString("--semi-space-growth-factor=1");
setFlagsFromString("--max-optimized-bytecode-size=0");
setFlagsFromString("--no-maglev");

// The agent runs itself again for whatever may hang. Each role loads only its own code, to save memory.
const [role] = process.argv.slice(2);
if (role === "nvml-child") await import("./nvml/child.ts");
else if (role === "weka-child") await import("./weka/child.ts");
else await import("./cli.ts");
