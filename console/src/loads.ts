// Loading files from the user's computer: one after another, so that they keep their order, and with a report of
// what each stored and replaced.

import { ApiError, asError, load, stream } from "./api";
import { counted } from "./format";

/** Files that were dropped together, with the options that the page showed then. */
export interface Drop {
  files: File[];
  collection: string;
  split: string;
}

export interface Note {
  text: string;
  isError: boolean;
}

/** It covers all drops since the queue was last empty. */
export interface Report {
  isBusy: boolean;
  /** Of the files' bytes, from 0 to 1. */
  share: number;
  /** Files behind the one that is being sent. */
  waiting: number;
  /** For each collection, the documents stored. */
  stored: Map<string, number>;
  notes: Note[];
  /** What stopped the queue. */
  error?: ApiError;
}

const RECORD_NUMBER = /#\d+$/;

/** For each file's name, how many documents the collection has from it, whole or as records. */
async function earlierDocuments({ collection, files }: Drop): Promise<Map<string, number> | ApiError> {
  const [names, counts] = [new Set(files.map(({ name }) => name)), new Map<string, number>()];
  try {
    for await (const { uris } of stream<{ uris: string[] }>("List", { collection })) {
      for (const uri of uris) {
        const name = names.has(uri) ? uri : uri.replace(RECORD_NUMBER, "");
        if (names.has(name)) counts.set(name, (counts.get(name) ?? 0) + 1);
      }
    }
  } catch (error) {
    // A load creates a collection that is missing.
    if (asError(error).code !== "NOT_FOUND") return asError(error);
  }
  return counts;
}

async function unpacked(file: File): Promise<Blob> {
  const [first, second] = new Uint8Array(await file.slice(0, 2).arrayBuffer());
  const isGzip = first === 0x1f && second === 0x8b;
  return isGzip ? new Response(file.stream().pipeThrough(new DecompressionStream("gzip"))).blob() : file;
}

function replacement(earlier: number, stored: number, isWhole: boolean): string {
  const [before, now] = [counted(earlier, "earlier document"), counted(stored, "document")];
  return isWhole
    ? `replaced its ${before} with ${now}`
    : `stored ${now} before the error; of its ${before}, those with other URIs remain`;
}

/** It runs from its first drop until no file is left or a request fails. */
export class LoadQueue {
  private readonly drops: Drop[] = [];
  private readonly unfinished: File[] = [];
  /** The files that have stored something, by collection and name. */
  private readonly storedFiles = new Map<string, File>();
  private readonly stored = new Map<string, number>();
  private readonly notes: Note[] = [];
  private totalBytes = 0;
  private finishedBytes = 0;
  private error?: ApiError;

  constructor(
    private readonly onReport: (report: Report) => void,
    private readonly onDropEnded: () => void,
  ) {}

  get isBusy(): boolean {
    return this.drops.length > 0;
  }

  add(drop: Drop): void {
    const files = drop.files.toSorted((one, other) => Number(one.name > other.name) - Number(one.name < other.name));
    for (const file of files) {
      this.unfinished.push(file);
      this.totalBytes += file.size;
    }
    const isFirst = this.drops.push({ ...drop, files }) === 1;
    this.report();
    if (isFirst) void this.run();
  }

  private report(sentBytes = 0): void {
    const { isBusy, stored, notes, error } = this;
    const share = (this.finishedBytes + sentBytes) / (this.totalBytes || 1);
    this.onReport({ isBusy, share, waiting: Math.max(0, this.unfinished.length - 1), stored, notes, error });
  }

  private note(kind: "error" | "warning", place: string, text: string): void {
    this.notes.push({ text: `${kind}: ${place}: ${text}`, isError: kind === "error" });
  }

  private async run(): Promise<void> {
    for (let drop; (drop = this.drops[0]);) {
      try {
        await this.loadDrop(drop);
        this.drops.shift();
      } catch (thrown) {
        this.stop(asError(thrown));
      }
      this.report();
      this.onDropEnded();
    }
  }

  private stop(error: ApiError): void {
    this.error = error;
    this.drops.length = 0;
    for (const [index, { name }] of this.unfinished.splice(0).entries()) {
      this.note("error", name, index === 0 ? "its load did not finish; drop it again" : "not sent; drop it again");
    }
  }

  private async loadDrop(drop: Drop): Promise<void> {
    const earlier = await earlierDocuments(drop);
    for (const file of drop.files) {
      const { documents, isWhole } = await this.loadFile(file, drop);
      if (documents > 0 && earlier instanceof ApiError) {
        this.note("warning", file.name, `it is not known whether it replaced any documents: ${earlier.message}`);
      } else if (documents > 0 && earlier instanceof Map && earlier.has(file.name)) {
        this.note("warning", file.name, replacement(earlier.get(file.name) ?? 0, documents, isWhole));
      }
      this.stored.set(drop.collection, (this.stored.get(drop.collection) ?? 0) + documents);
      this.finishedBytes += file.size;
      this.unfinished.shift();
      this.report();
    }
  }

  private async loadFile(file: File, { collection, split }: Drop): Promise<{ documents: number; isWhole: boolean }> {
    const refuse = (cause: string): { documents: number; isWhole: boolean } => {
      this.note("error", file.name, cause);
      return { documents: 0, isWhole: false };
    };
    const key = JSON.stringify([collection, file.name]);
    const first = this.storedFiles.get(key);
    if (first) {
      // A browser tells no file's folder, so sizes are all that can set the two apart.
      const [kept, refused] = [first, file].map(({ size }) => counted(size, "byte"));
      return refuse(
        `two files have this name. The first (${kept}) is stored, and the second (${refused}) is not: rename it`,
      );
    }
    const content = await unpacked(file).catch(() => undefined);
    if (!content) return refuse("it is a folder, or cannot be read or unpacked here; use tamarack load");
    const onSent = (share: number): void => this.report(share * file.size);
    const { documents_stored, problems } = await load(content, { collection, split, uri: file.name }, onSent);
    for (const { line, column, cause, warning } of problems) {
      this.note(warning ? "warning" : "error", line ? `${file.name}:${line}:${column}` : file.name, cause);
    }
    if (documents_stored > 0) this.storedFiles.set(key, file);
    return { documents: documents_stored, isWhole: problems.every(({ warning }) => warning) };
  }
}
