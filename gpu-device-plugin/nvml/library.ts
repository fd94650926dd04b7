import koffi from "koffi";
import { messageOf } from "../../core/lib/errors.ts";
import { CONSTANTS as C } from "./abi.ts";

/** A bigint is a handle or a 64-bit mask, a number an `unsigned int`, and a Buffer is passed by its address. */
export type Argument = bigint | number | Buffer;

type Native = ReturnType<ReturnType<typeof koffi.load>["func"]>;

const EXPLANATIONS: Record<number, string> = {
  [C.NVML_ERROR_NO_PERMISSION]: "the agent may not open the GPU's device files",
  [C.NVML_ERROR_DRIVER_NOT_LOADED]: "the NVIDIA driver is not loaded",
  [C.NVML_ERROR_FUNCTION_NOT_FOUND]: "the library lacks this function",
  [C.NVML_ERROR_GPU_IS_LOST]: "the GPU has fallen off the bus; reboot the node",
  [C.NVML_ERROR_RESET_REQUIRED]: "the driver asks you to reset the GPU",
  [C.NVML_ERROR_LIB_RM_VERSION_MISMATCH]: "the NVML library and the loaded driver differ in version",
};

export class NvmlError extends Error {
  readonly code: number;

  constructor(name: string, code: number) {
    super(`${EXPLANATIONS[code] ?? "NVML failed"} (${name} returned ${code})`);
    this.code = code;
  }
}

/** libnvidia-ml. Every call returns an nvmlReturn_t, even one whose symbol an older driver lacks. */
export class Library {
  readonly #library: ReturnType<typeof koffi.load>;
  readonly #functions = new Map<string, Native | undefined>();

  /** Loads the first of `paths` that can be loaded. */
  constructor(paths: string[]) {
    const failures: string[] = [];
    for (const path of paths) {
      try {
        this.#library = koffi.load(path);
        return;
      } catch (error) {
        failures.push(messageOf(error));
      }
    }
    throw new Error(`cannot load ${paths.join(" or ")}: ${failures.at(-1)}`);
  }

  call(name: string, ...args: Argument[]): number {
    return this.#find(name, args)?.(...args) ?? C.NVML_ERROR_FUNCTION_NOT_FOUND;
  }

  /** Throws unless the call succeeds. */
  require(name: string, ...args: Argument[]): void {
    const code = this.call(name, ...args);
    if (code !== C.NVML_SUCCESS) throw new NvmlError(name, code);
  }

  /** On another thread, for a call that blocks. */
  callInBackground(name: string, ...args: Argument[]): Promise<number> {
    const native = this.#find(name, args);
    if (!native) return Promise.resolve(C.NVML_ERROR_FUNCTION_NOT_FOUND);
    return new Promise((resolve, reject) => {
      native.async(...args, (error: unknown, code: number) => (error ? reject(error) : resolve(code)));
    });
  }

  #find(name: string, args: Argument[]): Native | undefined {
    if (!this.#functions.has(name)) {
      try {
        this.#functions.set(name, this.#library.func(name, "int", args.map(cTypeOf)));
      } catch {
        this.#functions.set(name, undefined);
      }
    }
    return this.#functions.get(name);
  }
}

function cTypeOf(argument: Argument): string {
  if (typeof argument === "bigint") return "uint64_t";
  return typeof argument === "number" ? "unsigned int" : "void *";
}
