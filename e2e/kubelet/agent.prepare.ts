// Runs before the suite enters its network namespace, from which nothing can be fetched.
import { findProgram } from "../../sandbox/tools/system.ts";
import { nvmlHeaderFolder } from "../agent/support/compile.ts";

await Promise.all([findProgram("cc"), nvmlHeaderFolder()]);
