// Takes a Lease over and over through the SDK, and prints each tenure. On SIGUSR2 it freezes while it next holds.
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "../../client/sdk/index.ts";
import { messageOf } from "../../core/lib/errors.ts";

const [holder = "", lease = "", ...gateways] = process.argv.slice(2);
const clients = await Promise.all(gateways.map((gateway) => connect({ gateway })));
/** The same in every process of a machine. */
const now = (): number => Number(process.hrtime.bigint()) / 1e6;
const record = (event: object): void => console.log(JSON.stringify({ holder, ...event }));

let freeze = false;
process.on("SIGUSR2", () => {
  freeze = true;
});

for (let turn = 0; ; turn++) {
  const askedAt = now();
  await clients[turn % clients.length]?.leases
    .withLease(
      lease,
      async (held) => {
        const { token } = held;
        const from = now();
        const sureUntil = from + held.remainingMs();
        if (freeze) {
          freeze = false;
          record({ frozenAt: now(), token });
          process.kill(process.pid, "SIGSTOP");
        }
        await sleep(25);
        const until = Math.min(now(), sureUntil);
        if (until > from) record({ token, askedAt, from, until });
      },
      { holder, wait: "500ms" },
    )
    .catch((error: unknown) => record({ failure: messageOf(error) }));
}
