// Takes this checkout's API as the one to keep. Run it at a release: `node bin/run.js scripts/api/pin.ts`.
import { writeFileSync } from "node:fs";
import { SNAPSHOT, serialize } from "./snapshot.ts";
import { currentSurface } from "./surface.ts";

writeFileSync(SNAPSHOT, serialize(await currentSurface()));
console.log(`wrote ${SNAPSHOT}; now empty exceptions.ts`);
