// The page's frame: the choice of a view and of a collection, and the state that views share.

import { type ComponentChildren, render, type VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { hasToken } from "./api";
import { DEFAULT_COLLECTION, useCollections } from "./collections";
import { currentPlace, type Draft, pastDrafts } from "./draft";
import { useCounter, useFetched } from "./hooks";
import { Notice } from "./parts/notice";
import { fetchPaths, type Path } from "./paths";
import { ThemeButton } from "./theme";
import { TokenDialog } from "./token";
import { ClusterView } from "./views/cluster";
import { Documents } from "./views/documents";
import { ExploreView } from "./views/explore";
import { Loading } from "./views/loading";
import { PlanView } from "./views/plan";
import { QueryView } from "./views/query";
import { SearchView } from "./views/search";
import { Specification } from "./views/specification";
import type { Workspace } from "./workspace";

const VIEWS = ["Query", "Plan", "Explore", "Search", "Data", "Cluster"];
const NO_PATHS: Path[] = [];

/** A view is made when it is first shown, and keeps its state while it is hidden. */
function Kept({ isShown, children }: { isShown: boolean; children: ComponentChildren }): VNode | null {
  const wasShown = useRef(false);
  wasShown.current ||= isShown;
  return wasShown.current ? (
    <div class="view" hidden={!isShown}>
      {children}
    </div>
  ) : null;
}

function shellWord(text: string): string {
  return /^[\w.-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

function Empty({ collection, isMissing }: { collection: string; isMissing: boolean }): VNode {
  const flag = collection === DEFAULT_COLLECTION ? "" : ` --collection=${shellWord(collection)}`;
  return (
    <p class="notice">
      {isMissing ? `There is no collection named ${collection}.` : "There are no documents here yet."}{" "}
      <a href="#data">Drop some files</a>, or run{" "}
      <code>{`tamarack load FOLDER --server ${location.origin}${flag}`}</code>.
    </p>
  );
}

function Console(): VNode {
  const [place, setPlace] = useState(currentPlace);
  const [draft, setDraft] = useState<Draft>(place.draft ?? pastDrafts()[0] ?? { text: "", variables: "" });
  const [asking, setAsking] = useState<"refused" | "chosen">();
  const [[revision, refresh], [runs, countRun]] = [useCounter(), useCounter()];
  const {
    collection,
    choose: chooseCollection,
    listed,
    error: listingError,
  } = useCollections(place.collection, revision);
  useLayoutEffect(() => {
    addEventListener("token-wanted", () => setAsking("refused"));
    addEventListener("hashchange", () => {
      const next = currentPlace();
      setPlace(next);
      if (next.draft) setDraft(next.draft);
      if (next.collection) chooseCollection(next.collection);
    });
  }, []);

  const names = listed?.map(({ name }) => name) ?? [];
  const exists = names.includes(collection);
  const tree = useFetched(
    async (signal) => ({ collection, paths: exists ? await fetchPaths(collection, signal) : [] }),
    [collection, listed],
  );
  const paths = tree.value?.collection === collection ? tree.value.paths : NO_PATHS;

  const run = (text: string): void => {
    setDraft({ text, variables: "" });
    location.hash = "query";
    countRun();
  };
  const workspace: Workspace = { collection, chooseCollection, paths, draft, setDraft, run, runs, refresh, revision };
  const view = VIEWS.find((name) => name.toLowerCase() === place.view) ?? "Query";
  const isEmpty = listed?.every(
    (own) => own.name !== collection || own.shards.every((shard) => !shard.documents && !shard.fault),
  );
  const error = listingError ?? tree.error;
  const link = (name: string): VNode => (
    <a href={`#${name.toLowerCase()}`} aria-current={name === view ? "page" : undefined}>
      {name}
    </a>
  );
  return (
    <>
      <header>
        <h1>
          <img src="icon.svg" alt="" /> Tamarack
        </h1>
        <nav>{VIEWS.map(link)}</nav>
        <select
          aria-label="Collection"
          value={collection}
          onChange={(event) => chooseCollection(event.currentTarget.value)}
        >
          {(exists ? names : [collection, ...names]).map((name) => (
            <option key={name} value={name}>
              {name}
            </option>
          ))}
        </select>
        {(hasToken() || error?.code === "UNAUTHENTICATED") && (
          <button type="button" onClick={() => setAsking("chosen")}>
            Token
          </button>
        )}
        <ThemeButton />
      </header>
      <main>
        {error && error.code !== "UNAUTHENTICATED" && (
          <div class="row">
            <Notice error={error} />
            <button type="button" onClick={refresh}>
              Try again
            </button>
          </div>
        )}
        {isEmpty && view !== "Data" && view !== "Cluster" && (
          <Empty collection={collection} isMissing={!exists && names.length > 0} />
        )}
        <Kept isShown={view === "Query"}>
          <QueryView {...workspace} />
        </Kept>
        <Kept isShown={view === "Plan"}>
          <PlanView {...workspace} />
        </Kept>
        <Kept isShown={view === "Explore"}>{paths.length > 0 && <ExploreView key={collection} {...workspace} />}</Kept>
        <Kept isShown={view === "Search"}>{paths.length > 0 && <SearchView key={collection} {...workspace} />}</Kept>
        <Kept isShown={view === "Data"}>
          <Loading {...workspace} />
          {exists && <Documents key={`documents of ${collection}`} {...workspace} />}
          {exists && <Specification key={`indexes of ${collection}`} {...workspace} />}
        </Kept>
        {view === "Cluster" && !asking && error?.code !== "UNAUTHENTICATED" && <ClusterView />}
      </main>
      {asking && (
        <TokenDialog
          isRefused={asking === "refused"}
          onClose={(isGiven) => (setAsking(undefined), isGiven && refresh())}
        />
      )}
    </>
  );
}

render(<Console />, document.body.appendChild(document.createElement("div")));
