// Import this ahead of any schema. Zod would otherwise try `eval`, which the page's security policy reports.
import { config } from "zod";

config({ jitless: true });
