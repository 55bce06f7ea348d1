// What the views share.

import type { Draft } from "./draft";
import type { Path } from "./paths";

export interface Workspace {
  collection: string;
  chooseCollection: (name: string) => void;
  paths: Path[];
  draft: Draft;
  setDraft: (draft: Draft) => void;
  /** Turns to the view Query, and runs this. */
  run: (text: string) => void;
  /** Rises with each call of `run`. */
  runs: number;
  /** To be called when the stored data has changed. */
  refresh: () => void;
  /** Rises with each call of `refresh`. */
  revision: number;
}
