export interface ServerEvent {
  /** `message` unless the server names it. */
  event: string;
  id: string | undefined;
  data: string;
}

/** Reads server-sent events from text that arrives in pieces of any size. */
export class EventParser {
  #partial = "";
  #event = "message";
  #id: string | undefined;
  #data: string[] = [];

  /** The events that this piece completes. */
  push(text: string): ServerEvent[] {
    const lines = text.split("\n");
    lines[0] = this.#partial + lines[0];
    this.#partial = lines.pop() ?? "";
    return lines.flatMap((line) => this.#read(line.endsWith("\r") ? line.slice(0, -1) : line) ?? []);
  }

  #read(line: string): ServerEvent | undefined {
    if (line === "") {
      const complete =
        this.#data.length > 0 ? { event: this.#event, id: this.#id, data: this.#data.join("\n") } : undefined;
      this.#event = "message";
      this.#data = [];
      return complete;
    }
    const [field] = line.split(":", 1);
    const value = line.slice((field?.length ?? 0) + 1).replace(/^ /, "");
    if (field === "data") this.#data.push(value);
    else if (field === "id") this.#id = value;
    else if (field === "event") this.#event = value;
    return undefined;
  }
}
