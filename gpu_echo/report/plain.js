// A page with only the sections of patterns.js.

whenDrawn([]);
