import type { JSX } from "preact";
import { adjust } from "../lib/route.ts";
import { Icon } from "./icon.tsx";

/** Closes the panel that a parameter of the address has opened. */
export function Close({ param }: { param: "node" | "entry" }): JSX.Element {
  return (
    <button
      type="button"
      class="quiet"
      aria-label={`Close the ${param}`}
      onClick={() => adjust({ [param]: undefined })}
    >
      <Icon name="close" />
    </button>
  );
}
