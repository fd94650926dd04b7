import { messageOf } from "../core/lib/errors.ts";
import type { ChildMessage } from "./child-process.ts";

/** Resolves once the message has left, so that a busy parent slows the sender down. */
export function tellParent(message: ChildMessage): Promise<void> {
  return new Promise((resolve) => process.send?.(message, () => resolve()));
}

/** The other end of `Child`: answers requests until the parent is gone. */
export async function serveParent<Request>(answer: (request: Request) => unknown): Promise<void> {
  if (!process.send) throw new Error("Only the agent itself starts this process.");
  // An ordinary exit would wait for threads that may be stuck.
  process.on("disconnect", () => process.kill(process.pid, "SIGKILL"));
  const reply = async (id: number, request: Request): Promise<void> => {
    try {
      await tellParent({ id, answer: await answer(request) });
    } catch (error) {
      await tellParent({ id, error: messageOf(error) });
    }
  };
  process.on("message", ({ id, request }: { id: number; request: Request }) => void reply(id, request));
  await tellParent({ id: 0 });
}
