// The parts of the messages of tamarack.v1 that the console uses.

export interface QueryError {
  code: string;
  message: string;
  /** In bytes of UTF-8. */
  span: { start: number; end: number } | null;
}

export interface QueryRequest {
  collection: string;
  text: string;
  variables?: { name: string; values: { text: string }[] }[];
  no_index?: boolean;
}

export interface Item {
  type: string;
  text: string;
  continues: boolean;
}

export interface QueryStats {
  results: number;
  documents_read: number;
  fragments_read: number;
}

export interface PlanNote {
  expression: string;
  index: string;
  reason: string;
  remedy: string;
}

export interface PlanStep {
  number: number;
  filter: string;
  exact: boolean;
  tests: PlanNote[];
  on_shards: string;
  on_coordinator: string;
  stats?: { runs: number; candidates: number; documents_read: number; fragments_read: number; elapsed_ms: number };
}

export interface Explanation {
  steps: PlanStep[];
  optimized_query: string;
  rules: string[];
  notes: PlanNote[];
  stats?: QueryStats;
  elapsed_ms: number;
}

export interface PathCount {
  depth: number;
  attribute: boolean;
  namespace: string;
  local_name: string;
  nodes: number;
}

export interface Replica {
  member: string;
  role: string;
  lag: number;
  fault: string;
  leaving: boolean;
}

export interface Shard {
  number: number;
  documents: number;
  segments: number;
  disk_bytes: number;
  fault: string;
  replicas: Replica[];
  moving: boolean;
}

export interface Collection {
  name: string;
  shards: Shard[];
}

export interface Member {
  id: string;
  coordinator: boolean;
  url: string;
  zone: string;
  away_seconds: number;
  draining: boolean;
  drained: boolean;
  role: string;
  replicas: number;
  leaders: number;
}

export interface RunningQuery {
  id: string;
  elapsed_seconds: number;
  collection: string;
  text: string;
}

export interface Loaded {
  documents_stored: number;
  problems: { line: number; column: number; cause: string; warning: boolean }[];
}

export interface Applying {
  progress?: { stage: string; segments: number; segments_done: number };
  done: boolean;
  warnings: string[];
}
