let total = 0;

export const methods = {
  "Calculator.add": ([number]) => (total += number),
  "Calculator.multiply": ([number]) => (total *= number),
  "Calculator.total": () => total,
};

// The total lives in memory, so each new process replays the whole Log.
export const replayFromStart = true;
