// The process behind `tutti sandbox up --detach`.
import { messageOf } from "../../core/lib/errors.ts";
import { forever, superviseSandbox } from "./supervisor.ts";

const [dir = "", fleet = ""] = process.argv.slice(2);

// Whoever interrupts `up` before it returns expects no sandbox.
const abandon = (): never => process.exit(1);
process.once("disconnect", abandon);
if (!process.connected) abandon();

try {
  await superviseSandbox({ dir, fleet }, () => {
    process.off("disconnect", abandon).send?.("ready");
    return forever();
  });
} catch (error) {
  console.error(messageOf(error));
  process.exit(1);
}
