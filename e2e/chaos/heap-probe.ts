// Loaded into an operator that runs with --expose-gc, to log what it really keeps.
setInterval(() => {
  globalThis.gc?.();
  const { heapUsed, external } = process.memoryUsage();
  console.log(JSON.stringify({ liveBytes: heapUsed + external }));
}, 10_000).unref();
