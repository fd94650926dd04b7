import "./agent.prepare.ts";
