// Suggest places under every <input data-suggest> while the visitor types. Choosing one puts its key into the input.
// With data-suggest="submit" it also sends the form. Without this script, the inputs are plain ones.

const SUGGEST = new URL("../suggest", import.meta.url);
const PAUSE_MS = 120;
const SHORTEST_TEXT = 2;

function addSuggestions(input, number) {
  const list = document.createElement("ul");
  let places = [];
  let active = -1;
  let timer, request;

  Object.assign(list, { id: `suggestions-${number}`, className: "suggestions", hidden: true });
  list.setAttribute("role", "listbox");
  input.setAttribute("role", "combobox");
  input.setAttribute("aria-autocomplete", "list");
  input.setAttribute("aria-controls", list.id);
  input.setAttribute("aria-expanded", "false");
  input.autocomplete = "off";
  input.spellcheck = false;
  document.body.append(list);

  function show(found) {
    places = found;
    list.replaceChildren(...places.map(option));
    list.hidden = places.length === 0;
    input.setAttribute("aria-expanded", String(!list.hidden));
    highlight(-1);
    placeUnder(list, input);
  }

  function option(place, index) {
    const item = document.createElement("li");
    Object.assign(item, { id: `${list.id}-${index}`, textContent: place.label });
    item.setAttribute("role", "option");
    item.addEventListener("click", () => choose(place));
    return item;
  }

  function highlight(index) {
    active = index;
    [...list.children].forEach((item, at) => item.setAttribute("aria-selected", String(at === index)));
    input.setAttribute("aria-activedescendant", list.children[index]?.id ?? "");
  }

  // A reply to an older text must never replace that to a newer one, nor open a list that was closed.
  function cancel() {
    clearTimeout(timer);
    request?.abort();
  }

  function close() {
    cancel();
    show([]);
  }

  function choose(place) {
    close();
    input.value = place.key;
    input.dispatchEvent(new Event("change", { bubbles: true }));
    if (input.dataset.suggest === "submit") input.form.requestSubmit();
  }

  async function ask(text) {
    request = new AbortController();
    try {
      const reply = await fetch(`${SUGGEST}?${new URLSearchParams({ q: text })}`, { signal: request.signal });
      show(reply.ok ? await reply.json() : []);
    } catch (error) {
      if (error.name !== "AbortError") show([]);
    }
  }

  input.addEventListener("input", () => {
    const text = input.value.trim();
    cancel();
    highlight(-1);
    if (text.length < SHORTEST_TEXT) show([]);
    else timer = setTimeout(ask, PAUSE_MS, text);
  });

  input.addEventListener("keydown", (event) => {
    if (list.hidden) return;
    if (event.key === "ArrowDown") highlight((active + 1) % places.length);
    else if (event.key === "ArrowUp") highlight((active < 1 ? places.length : active) - 1);
    else if (event.key === "Enter" && active >= 0) choose(places[active]);
    else if (event.key === "Escape") close();
    else return;
    event.preventDefault();
  });

  input.addEventListener("blur", close);
  // The input keeps the focus, or the list would close before the click or the tap arrives.
  list.addEventListener("mousedown", (event) => event.preventDefault());
  addEventListener("resize", () => placeUnder(list, input));
}

// The list belongs to the body, so that no card or label around the input can clip it.
function placeUnder(list, input) {
  const box = input.getBoundingClientRect();
  const room = document.documentElement.clientWidth - 10;
  const width = Math.min(Math.max(box.width, 380), room - 10);
  list.style.width = `${width}px`;
  list.style.left = `${scrollX + Math.min(box.left, room - width)}px`;
  list.style.top = `${scrollY + box.bottom + 4}px`;
}

document.querySelectorAll("input[data-suggest]").forEach(addSuggestions);
