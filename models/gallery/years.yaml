# oumodel scenario runs/years --file models/gallery/years.yaml
repeats: 2020
scenarios:
  - name: The emissions planned for 2025
    changes:
      - {data: smelters, where: {year: 2025}}
  - name: Close Northgate
    changes:
      - {data: smelters, label: Northgate, remove: true}
