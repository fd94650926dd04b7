// Runs before the suite enters its network namespace, from which nothing can be fetched.
import { nvmlHeaderFolder } from "../agent/support/compile.ts";

await nvmlHeaderFolder();
