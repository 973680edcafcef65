// Draw the API reference with Swagger UI.

const description = await (await fetch("openapi.json")).json();
// Behind a proxy the service may live under a path, which only the browser knows.
description.servers = [{ url: new URL(".", location.href).href.replace(/\/$/, "") }];

SwaggerUIBundle({
  dom_id: "#reference",
  spec: description,
  deepLinking: true,
  tryItOutEnabled: true,
  defaultModelsExpandDepth: 0,
  validatorUrl: null, // The default would send the description to another host.
});
