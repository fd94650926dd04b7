import { test } from "uvu";
import * as assert from "uvu/assert";
import { candidatesOf } from "./session-routes.ts";

const session = (name, year, participant, phase = "Active") => ({
  metadata: { namespace: "team", name, creationTimestamp: `${year}-01-01T00:00:00Z` },
  spec: { participants: [participant] },
  status: { phase },
});

test("other people's newer sessions do not push one's own out of the inbox", async () => {
  const call = { caller: { username: "ada" }, may: async ({ name }) => name === "pm" };
  const others = [{ user: "bob" }, { role: "qa" }, { peer: "bot" }];
  const open = [
    ...Array.from({ length: 900 }, (_, index) => session(`other-${index}`, 2026, others[index % 3])),
    session("by-name", 2025, { user: "ada" }),
    session("by-role", 2024, { role: "pm" }),
    session("escalated", 2023, { user: "bob" }, "Escalated"),
  ];
  assert.equal(
    (await candidatesOf(call, open)).map(({ metadata }) => metadata.name),
    ["by-name", "by-role", "escalated"],
  );
});

test.run();
