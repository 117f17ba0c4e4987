// Starts Swagger UI. Its validator badge would send the spec's address to another site, so it is off.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#reference", deepLinking: true, validatorUrl: null });
