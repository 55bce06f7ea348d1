// The members, the shards and the running queries, kept up to date while the view is shown.

import type { RefObject, VNode } from "preact";
import { useEffect, useMemo, useRef } from "preact/hooks";
import { call } from "../api";
import { counted, duration, shortened, size } from "../format";
import { useCounter, useFetched, useTask } from "../hooks";
import type { Collection, Member, Replica, RunningQuery, Shard } from "../messages";
import { Notice } from "../parts/notice";
import { Table } from "../parts/table";

const POLLING_INTERVAL_MS = 2000;

/** Asks again a while after each answer. */
function usePolled<T>(method: string): ReturnType<typeof useFetched<T>> {
  const [round, next] = useCounter();
  const fetched = useFetched((signal) => call<T>(method, {}, signal), [round]);
  useEffect(() => {
    const timer = fetched.isBusy ? undefined : setTimeout(next, POLLING_INTERVAL_MS);
    return () => clearTimeout(timer);
  }, [fetched]);
  return fetched;
}

function roleName(role: string): string {
  return role === "ROLE_UNSPECIFIED" ? "unknown" : role.replace("ROLE_", "").toLowerCase();
}

function badge(kind: "good" | "warn" | "bad" | "", text: string): VNode {
  return <span class={`badge ${kind}`}>{text}</span>;
}

function memberRow(member: Member): (VNode | string)[] {
  const work = member.coordinator
    ? roleName(member.role)
    : `leads ${member.leaders} of ${counted(member.replicas, "replica")}`;
  const state = member.away_seconds
    ? badge("bad", `away for ${member.away_seconds} s`)
    : member.draining
      ? badge("warn", member.drained ? "drained" : "draining")
      : badge("good", "alive");
  return [member.id, state, member.coordinator ? "coordinator" : "node", work, member.url, member.zone];
}

function replicaBadge({ member, role, lag, fault, leaving }: Replica): VNode {
  const notes = [fault || roleName(role), lag > 0 && `${lag} behind`, leaving && "leaving"].filter(Boolean);
  return badge(
    fault ? "bad" : leaving ? "warn" : role === "ROLE_LEADER" ? "good" : "",
    `${member}: ${notes.join(", ")}`,
  );
}

function shardState({ fault, moving, replicas }: Shard): VNode {
  if (fault) return badge("bad", fault);
  if (moving) return badge("warn", "moving");
  return replicas.some((replica) => replica.fault) ? badge("warn", "short of a replica") : badge("good", "healthy");
}

/** While the pointer is in the panel, a query that has ended keeps its row, so that no other Cancel slides under it. */
function useSteadyRows(running: RunningQuery[] | undefined, panel: RefObject<HTMLElement>): RunningQuery[] {
  const shown = useRef<RunningQuery[]>([]);
  return useMemo(() => {
    const kept = panel.current?.matches(":hover") ? shown.current : [];
    // A map keeps each id in its first place, with its last value.
    const byId = new Map([...kept, ...(running ?? [])].map((query) => [query.id, query]));
    return (shown.current = running?.length === 0 ? [] : [...byId.values()]);
  }, [running]);
}

function Queries(): VNode {
  const { value, error } = usePolled<{ queries: RunningQuery[]; unreached: string[] }>("ListQueries");
  const [task, panel] = [useTask(), useRef<HTMLElement>(null)];
  const shown = useSteadyRows(value?.queries, panel);
  const row = ({ id, collection, elapsed_seconds, text }: RunningQuery): (VNode | string)[] => {
    const hasEnded = value?.queries.every((query) => query.id !== id);
    return [
      hasEnded ? "ended" : duration(elapsed_seconds * 1000),
      collection,
      text ? <code>{shortened(text, 300)}</code> : <i>a listing, or a read of documents</i>,
      <button type="button" disabled={hasEnded} onClick={() => task.start(() => call("CancelQuery", { id }))}>
        Cancel
      </button>,
    ];
  };
  return (
    <section class="panel" aria-label="Running queries" ref={panel}>
      <h2>Running queries</h2>
      {value?.queries.length === 0 && <p class="quiet">None is running.</p>}
      {shown.length > 0 && (
        <Table
          label="Running queries"
          columns={["For", "Collection", "Query", ""]}
          rows={shown.map(row)}
          keys={shown.map(({ id }) => id)}
        />
      )}
      <Notice error={error ?? task.error} />
      {value?.unreached.map((cause) => (
        <p class="notice">{cause}</p>
      ))}
    </section>
  );
}

export function ClusterView(): VNode {
  const cluster = usePolled<{ cluster: string; members: Member[] }>("ListMembers");
  const listed = usePolled<{ collections: Collection[] }>("ListCollections");
  const isCluster = Boolean(cluster.value?.cluster);
  const shards = listed.value?.collections.flatMap(({ name, shards }) =>
    shards.map((shard) => [
      ...[name, shard.number, shardState(shard), shard.documents, shard.segments, size(shard.disk_bytes)],
      ...(isCluster ? [shard.replicas.map(replicaBadge)] : []),
    ]),
  );
  const columns = ["Collection", "Shard", "State", "Documents", "Segments", "Disk", ...(isCluster ? ["Replicas"] : [])];
  return (
    <>
      <section class="panel">
        <h2>Members</h2>
        <Notice error={cluster.error} />
        {cluster.value && !isCluster && <p class="quiet">This is a single server, with one copy of each shard.</p>}
        {isCluster && (
          <Table
            label="Members"
            columns={["Id", "State", "Kind", "Work", "Address", "Zone"]}
            rows={cluster.value?.members.map(memberRow) ?? []}
          />
        )}
      </section>
      <section class="panel">
        <h2>Shards</h2>
        <Notice error={listed.error} />
        {shards && <Table label="Shards" columns={columns} rows={shards} />}
      </section>
      <Queries />
    </>
  );
}
