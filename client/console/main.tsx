import { render } from "preact";
import { App } from "./app.tsx";
import { applyTheme } from "./components/theme.tsx";
import { redeemTicket } from "./lib/credential.ts";

applyTheme();
await redeemTicket();
// A link pasted into a tab that is open already changes only the fragment.
addEventListener("hashchange", () => void redeemTicket());
render(<App />, document.body);
