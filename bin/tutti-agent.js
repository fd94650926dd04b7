#!/usr/bin/env node
import { launch } from "./launch.js";

await launch("gpu-device-plugin/main.ts", process.argv.slice(2));
