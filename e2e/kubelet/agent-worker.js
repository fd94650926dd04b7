// A GpuJob's worker: it finds the other by the launcher variables, and the two tell each other which GPUs they see.
import { readdirSync } from "node:fs";
import { connect, createServer } from "node:net";

const { PET_NODE_RANK: rank, PET_MASTER_ADDR: host, PET_MASTER_PORT: port } = process.env;
const own = { rank, gpus: readdirSync("/dev").filter((name) => name.startsWith("nvidia")) };

function exchange(socket) {
  socket.write(JSON.stringify(own));
  socket.once("data", (heard) => console.log(JSON.stringify({ own, peer: JSON.parse(heard) })));
}

function dial() {
  // DNS may still give the last attempt's address, where nothing answers.
  const socket = connect({ host, port: Number(port), timeout: 1000 }, () => exchange(socket.setTimeout(0)));
  socket.on("timeout", () => socket.destroy(new Error("no answer")));
  socket.on("error", () => setTimeout(dial, 200));
}

if (rank === "0") createServer((socket) => exchange(socket.on("error", () => {}))).listen(Number(port));
else dial();
setInterval(() => {}, 60_000);
process.on("SIGTERM", () => process.exit());
