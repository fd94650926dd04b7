// Runs before the suite enters its network namespace, from which nothing can be fetched.
import { nvmlHeaderFolder } from "../agent/support/compile.ts";
import { healthProgram } from "../gitops/health.ts";

await Promise.all([nvmlHeaderFolder(), healthProgram()]);
