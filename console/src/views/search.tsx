// A search box, ranked hits with their snippets, and facets.

import { Fragment, type VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import { counted, figure } from "../format";
import { useFetched } from "../hooks";
import { Chart } from "../parts/chart";
import { Document } from "../parts/document";
import { Notice } from "../parts/notice";
import { Pager } from "../parts/pager";
import { labelOf, type Path } from "../paths";
import { countsOf, type Facet, facetPaths, type Hit, HITS_PER_PAGE, hitsOf, scopesOf, type Search } from "../searching";
import type { Workspace } from "../workspace";

function Found({ hit, collection }: { hit: Hit; collection: string }): VNode {
  const [isOpen, setOpen] = useState(false);
  return (
    <li>
      <button type="button" class="link" aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>
        {hit.uri}
      </button>
      <p class="quiet">{hit.beginning}</p>
      {hit.snippets.map((parts) => (
        <p>{parts.map((text, index) => (index % 2 ? <mark>{text}</mark> : text))}</p>
      ))}
      {isOpen && <Document collection={collection} uri={hit.uri} />}
    </li>
  );
}

function Outcome({ search, onChange }: { search: Search; onChange: (search: Search) => void }): VNode {
  const { collection, scope } = search;
  const [turned, setTurned] = useState({ search, page: 0 });
  const page = turned.search === search ? turned.page : 0;
  const paths = useFetched((signal) => facetPaths(collection, scope, signal), [scope]);
  const hits = useFetched((signal) => hitsOf(search, page, signal), [search, page]);
  const counts = useFetched(
    async (signal) => paths.value && countsOf(search, paths.value, signal),
    [search, paths.value],
  );
  const facet = ({ path, values }: Facet): VNode => {
    const bars = values.map((value) => {
      const others = search.chosen.filter((own) => own.path !== path || own.label !== value.label);
      const isChosen = others.length < search.chosen.length;
      const chosen = isChosen ? others : [...others, { path, label: value.label }];
      return { ...value, isChosen, onChoose: () => onChange({ ...search, chosen }) };
    });
    return (
      <Fragment key={paths.value?.indexOf(path)}>
        <h3>{labelOf(path, scope)}</h3>
        <Chart label={labelOf(path, scope)} bars={bars} />
      </Fragment>
    );
  };
  const error = hits.error ?? paths.error ?? counts.error;
  if (error) return <Notice error={error} />;
  const facets = counts.value?.facets.filter((own) => own.values.length > 0) ?? [];
  return (
    <div class="columns">
      <section class="panel facets" aria-label="Facets" aria-busy={counts.isBusy}>
        <h2>Facets</h2>
        {facets.map(facet)}
        {counts.value && facets.length === 0 && <p class="quiet">There is nothing to narrow by.</p>}
      </section>
      <section class="panel" aria-label="Hits" aria-busy={hits.isBusy}>
        <div class="row">
          <span class="wide" role="status">
            {counts.value && !counts.isBusy ? counted(counts.value.total, "hit") : "Searching…"}
          </span>
          <Pager
            page={page}
            perPage={HITS_PER_PAGE}
            total={counts.value?.total ?? 0}
            onTurn={(page) => setTurned({ search, page })}
          />
        </div>
        <ol class="hits">
          {hits.value?.map((hit, index) => (
            <Found key={`${index} ${hit.uri}`} hit={hit} collection={collection} />
          ))}
        </ol>
      </section>
    </div>
  );
}

export function SearchView({ collection, paths }: Workspace): VNode {
  const scopes = useMemo(() => scopesOf(paths), [paths]);
  const [[text, setText], [place, setPlace], [search, setSearch]] = [useState(""), useState(0), useState<Search>()];
  const submit = (event: Event): void => {
    const scope = scopes[place] ?? scopes[0];
    event.preventDefault();
    setSearch(scope && { collection, scope, text, chosen: [] });
  };
  const option = (scope: Path, index: number): VNode => (
    <option value={index}>{`${labelOf(scope)} (${figure(scope.nodes)})`}</option>
  );
  return (
    <>
      <form class="row" role="search" onSubmit={submit}>
        <input
          class="wide"
          type="search"
          aria-label="Words"
          value={text}
          onInput={(event) => setText(event.currentTarget.value)}
        />
        <select aria-label="Within" value={place} onChange={(event) => setPlace(Number(event.currentTarget.value))}>
          {scopes.map(option)}
        </select>
        <button class="main">Search</button>
      </form>
      {search ? (
        <Outcome key={scopes.indexOf(search.scope)} search={search} onChange={setSearch} />
      ) : (
        <p class="quiet">Type words, "a phrase", this OR that, -without, begin*, name:word or name:10..30.</p>
      )}
    </>
  );
}
