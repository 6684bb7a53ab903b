// The API reference, laid out from the station's own OpenAPI document.

import { get } from "../core/api.js";
import { card, h } from "../core/dom.js";

const prose = (text = "") => text.split("`").map((part, i) => (i % 2 ? h("code", {}, part) : part));

function typeName(schema = {}) {
  if (schema.$ref) return schema.$ref.split("/").at(-1);
  if (schema.anyOf) return schema.anyOf.map(typeName).join(" or ");
  if (schema.enum) return schema.enum.join(" | ");
  return schema.items ? `list of ${typeName(schema.items)}` : (schema.type ?? "any");
}

function table(fields) {
  const row = ([name, schema]) =>
    h(
      "tr",
      {},
      h("th", {}, h("code", {}, name)),
      h("td.dim", {}, typeName(schema)),
      h("td", {}, prose(schema.description)),
    );
  return h("table", {}, h("tbody", {}, fields.map(row)));
}

function operation(path, method, { summary, description, parameters = [], requestBody, responses }) {
  const json = (part) => part?.content?.["application/json"]?.schema;
  const fields = [
    ...parameters.map(({ name, schema }) => [name, schema]),
    ["(body)", json(requestBody)],
    ["(answer)", json(Object.values(responses)[0])],
  ];
  return h(
    "details",
    {},
    h(
      "summary",
      {},
      h("code.method", {}, method.toUpperCase()),
      h("code", {}, path),
      h("span.dim", {}, summary),
    ),
    h("p", {}, prose(description)),
    table(fields.filter(([, schema]) => schema)),
  );
}

export async function referenceView() {
  const { info, paths, components } = await get("openapi.json");
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, about]) => operation(path, method, about)),
  );
  const types = Object.entries(components.schemas).map(([name, { description, properties = {} }]) =>
    h(
      "details",
      {},
      h("summary", {}, h("code", {}, name)),
      h("p", {}, prose(description)),
      table(Object.entries(properties)),
    ),
  );
  return h(
    "div.narrow.stack.reference",
    {},
    h("div.heading", {}, h("h1.grow", {}, "API"), h("a", { href: "api/openapi.json" }, "openapi.json")),
    info.description.split("\n\n").map((paragraph) => h("p.dim", {}, prose(paragraph))),
    card("Routes", routes),
    card("Types", types),
  );
}
