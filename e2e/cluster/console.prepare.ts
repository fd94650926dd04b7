// Runs first, so that unpacking a browser does not slow the tests that share the cluster.
import { findChromium } from "../console/browser.ts";

await findChromium();
