export interface EndedSession {
  name: string;
  /** `Approved`, `Rejected` or `Escalated`. */
  end: string;
  /** The ends that its speakers were told of. */
  told: string[];
}

export interface ClosingRecord {
  session: string;
  end: string;
}

/** Each session has one record, and the session, its record and its speakers agree on how it ended. */
export function sessionViolations(sessions: EndedSession[], records: ClosingRecord[]): string[] {
  const recordsOf = Map.groupBy(records, ({ session }) => session);
  return sessions.flatMap(({ name, end, told }) => {
    const own = recordsOf.get(name) ?? [];
    if (own.length !== 1) return [`session ${name} has ${own.length} records`];
    const ends = new Set([end, ...told, ...own.map((record) => record.end)]);
    return ends.size === 1 ? [] : [`session ${name} ended as ${[...ends].join(" and as ")}`];
  });
}
