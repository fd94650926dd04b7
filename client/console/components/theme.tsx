import type { JSX } from "preact";
import { Store, useStore } from "../lib/store.ts";
import { Icon } from "./icon.tsx";

const KEY = "tutti.theme";
const system = matchMedia("(prefers-color-scheme: dark)");
const dark = new Store(false);

export function applyTheme(): void {
  const chosen = localStorage.getItem(KEY);
  dark.set(chosen ? chosen === "dark" : system.matches);
  document.documentElement.dataset.theme = dark.value ? "dark" : "light";
}
system.addEventListener("change", applyTheme);

export function ThemeSwitch(): JSX.Element {
  const other = useStore(dark) ? "light" : "dark";
  const choose = (): void => {
    // Back in step with the system, it follows the system again.
    if ((other === "dark") === system.matches) localStorage.removeItem(KEY);
    else localStorage.setItem(KEY, other);
    applyTheme();
  };
  return (
    <button
      type="button"
      class="quiet"
      aria-label={`Use the ${other} theme`}
      title={`Use the ${other} theme`}
      onClick={choose}
    >
      <Icon name={other} />
    </button>
  );
}
