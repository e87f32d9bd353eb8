# Made-up captures of four routers. The source of frame 7 at victim-gw is forged.
links: [[edge1, core], [edge2, core], [core, victim-gw]]
regions: { west: [edge1, edge2], east: [core, victim-gw] }
