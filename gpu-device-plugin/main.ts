// The agent runs itself again for whatever may hang. Each role loads only its own code, to save memory.
const [role] = process.argv.slice(2);
if (role === "nvml-child") await import("./nvml/child.ts");
else if (role === "weka-child") await import("./weka/child.ts");
else await import("./cli.ts");
