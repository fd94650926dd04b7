// Behind the npm scripts, so that each works on a fresh clone.
import { installDependencies, launch } from "./launch.js";

const [entry, ...args] = process.argv.slice(2);
installDependencies();
await launch(entry, args);
