# Scenarios for a run of sulfate.ou:  oumodel scenario runs/sulfate --file models/policies.yaml
weights: people
scenarios:
  - name: Scrub Rowan Ridge and Cedar Landing
    changes:
      - {data: plants, label: [Rowan Ridge, Cedar Landing], scale: 0.2}
  - name: Close the plants above 50,000 tons
    changes:
      - {data: plants, where: {so2_tons: 50000 .. 1000000}, remove: true}
  - name: Cut every plant by a tenth, and build one
    changes:
      - {data: plants, scale: 0.9}
      - {data: plants, add: {lon: -88.5, lat: 37.2, value: 20000}}
