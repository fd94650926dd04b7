// npm runs this to pack the project, to install it from Git, and after installing a checkout's dependencies.
import { hasDependencies, installDependencies, launch } from "./launch.js";

if (!hasDependencies()) installDependencies();
await launch("scripts/package.ts", []);
