/** Something that this machine lacks and that could not be had. A test that meets it is skipped, with this message. */
export class Unavailable extends Error {}
