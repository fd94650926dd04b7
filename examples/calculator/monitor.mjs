export const callbacks = {
  observe({ caller, method, params = [], outcome }) {
    console.log(`${caller.username}: ${method}(${params}) = ${outcome.error?.message ?? outcome.result}`);
  },
};
