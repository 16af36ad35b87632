# Generated from proto/ by `make generate`. Do not edit.
asyncapi: 3.0.0
info:
  title: lotwise
  version: '1'
  description: The events that lotwise receives and sends. See also events.md.
defaultContentType: application/cloudevents+json
servers:
  up:
    host: 127.0.0.1:8401
    protocol: nats
    description: That of `lotwise up`.
channels:
  PlantPushed:
    address: lotwise.v1.{plant}.plant.pushed
    parameters:
      plant:
        $ref: '#/components/parameters/plant'
    messages:
      PlantPushed:
        $ref: '#/components/messages/PlantPushed'
  DemandRevised:
    address: lotwise.v1.{plant}.demand.revised
    parameters:
      plant:
        $ref: '#/components/parameters/plant'
    messages:
      DemandRevised:
        $ref: '#/components/messages/DemandRevised'
  StockCounted:
    address: lotwise.v1.{plant}.stock.counted
    parameters:
      plant:
        $ref: '#/components/parameters/plant'
    messages:
      StockCounted:
        $ref: '#/components/messages/StockCounted'
  ReceiptsRevised:
    address: lotwise.v1.{plant}.receipts.revised
    parameters:
      plant:
        $ref: '#/components/parameters/plant'
    messages:
      ReceiptsRevised:
        $ref: '#/components/messages/ReceiptsRevised'
  CapacityChanged:
    address: lotwise.v1.{plant}.capacity.changed
    parameters:
      plant:
        $ref: '#/components/parameters/plant'
    messages:
      CapacityChanged:
        $ref: '#/components/messages/CapacityChanged'
  LimitsChanged:
    address: lotwise.v1.{plant}.limits.changed
    parameters:
      plant:
        $ref: '#/components/parameters/plant'
    messages:
      LimitsChanged:
        $ref: '#/components/messages/LimitsChanged'
  OrdersFirmed:
    address: lotwise.v1.{plant}.orders.firmed
    parameters:
      plant:
        $ref: '#/components/parameters/plant'
    messages:
      OrdersFirmed:
        $ref: '#/components/messages/OrdersFirmed'
  OrdersReleased:
    address: lotwise.v1.{plant}.orders.released
    parameters:
      plant:
        $ref: '#/components/parameters/plant'
    messages:
      OrdersReleased:
        $ref: '#/components/messages/OrdersReleased'
  SalesOrdersRevised:
    address: lotwise.v1.{plant}.sales_orders.revised
    parameters:
      plant:
        $ref: '#/components/parameters/plant'
    messages:
      SalesOrdersRevised:
        $ref: '#/components/messages/SalesOrdersRevised'
  BatchesRevised:
    address: lotwise.v1.{plant}.batches.revised
    parameters:
      plant:
        $ref: '#/components/parameters/plant'
    messages:
      BatchesRevised:
        $ref: '#/components/messages/BatchesRevised'
  HolidaysRevised:
    address: lotwise.v1.{plant}.holidays.revised
    parameters:
      plant:
        $ref: '#/components/parameters/plant'
    messages:
      HolidaysRevised:
        $ref: '#/components/messages/HolidaysRevised'
  SequencePinned:
    address: lotwise.v1.{plant}.sequence.pinned
    parameters:
      plant:
        $ref: '#/components/parameters/plant'
    messages:
      SequencePinned:
        $ref: '#/components/messages/SequencePinned'
  ActualsRecorded:
    address: lotwise.v1.{plant}.actuals.recorded
    parameters:
      plant:
        $ref: '#/components/parameters/plant'
    messages:
      ActualsRecorded:
        $ref: '#/components/messages/ActualsRecorded'
  BudgetSet:
    address: lotwise.v1.{plant}.budget.set
    parameters:
      plant:
        $ref: '#/components/parameters/plant'
    messages:
      BudgetSet:
        $ref: '#/components/messages/BudgetSet'
  PeriodClosed:
    address: lotwise.v1.{plant}.period.closed
    parameters:
      plant:
        $ref: '#/components/parameters/plant'
    messages:
      PeriodClosed:
        $ref: '#/components/messages/PeriodClosed'
  PlanRequested:
    address: lotwise.v1.{plant}.plan.requested
    parameters:
      plant:
        $ref: '#/components/parameters/plant'
    messages:
      PlanRequested:
        $ref: '#/components/messages/PlanRequested'
  ScenarioAdopted:
    address: lotwise.v1.{plant}.scenario.adopted
    parameters:
      plant:
        $ref: '#/components/parameters/plant'
    messages:
      ScenarioAdopted:
        $ref: '#/components/messages/ScenarioAdopted'
  ChangeRejected:
    address: lotwise.v1.{plant}.change.rejected
    parameters:
      plant:
        $ref: '#/components/parameters/plant'
    messages:
      ChangeRejected:
        $ref: '#/components/messages/ChangeRejected'
  PlanPublished:
    address: lotwise.v1.{plant}.plan.published
    parameters:
      plant:
        $ref: '#/components/parameters/plant'
    messages:
      PlanPublished:
        $ref: '#/components/messages/PlanPublished'
  PlanFailed:
    address: lotwise.v1.{plant}.plan.failed
    parameters:
      plant:
        $ref: '#/components/parameters/plant'
    messages:
      PlanFailed:
        $ref: '#/components/messages/PlanFailed'
  ReportReady:
    address: lotwise.v1.{plant}.report.ready
    parameters:
      plant:
        $ref: '#/components/parameters/plant'
    messages:
      ReportReady:
        $ref: '#/components/messages/ReportReady'
  ReportFailed:
    address: lotwise.v1.{plant}.report.failed
    parameters:
      plant:
        $ref: '#/components/parameters/plant'
    messages:
      ReportFailed:
        $ref: '#/components/messages/ReportFailed'
operations:
  receivePlantPushed:
    action: receive
    channel:
      $ref: '#/channels/PlantPushed'
  receiveDemandRevised:
    action: receive
    channel:
      $ref: '#/channels/DemandRevised'
  receiveStockCounted:
    action: receive
    channel:
      $ref: '#/channels/StockCounted'
  receiveReceiptsRevised:
    action: receive
    channel:
      $ref: '#/channels/ReceiptsRevised'
  receiveCapacityChanged:
    action: receive
    channel:
      $ref: '#/channels/CapacityChanged'
  receiveLimitsChanged:
    action: receive
    channel:
      $ref: '#/channels/LimitsChanged'
  receiveOrdersFirmed:
    action: receive
    channel:
      $ref: '#/channels/OrdersFirmed'
  receiveOrdersReleased:
    action: receive
    channel:
      $ref: '#/channels/OrdersReleased'
  receiveSalesOrdersRevised:
    action: receive
    channel:
      $ref: '#/channels/SalesOrdersRevised'
  receiveBatchesRevised:
    action: receive
    channel:
      $ref: '#/channels/BatchesRevised'
  receiveHolidaysRevised:
    action: receive
    channel:
      $ref: '#/channels/HolidaysRevised'
  receiveSequencePinned:
    action: receive
    channel:
      $ref: '#/channels/SequencePinned'
  receiveActualsRecorded:
    action: receive
    channel:
      $ref: '#/channels/ActualsRecorded'
  receiveBudgetSet:
    action: receive
    channel:
      $ref: '#/channels/BudgetSet'
  receivePeriodClosed:
    action: receive
    channel:
      $ref: '#/channels/PeriodClosed'
  receivePlanRequested:
    action: receive
    channel:
      $ref: '#/channels/PlanRequested'
  receiveScenarioAdopted:
    action: receive
    channel:
      $ref: '#/channels/ScenarioAdopted'
  sendChangeRejected:
    action: send
    channel:
      $ref: '#/channels/ChangeRejected'
  sendPlanPublished:
    action: send
    channel:
      $ref: '#/channels/PlanPublished'
  sendPlanFailed:
    action: send
    channel:
      $ref: '#/channels/PlanFailed'
  sendReportReady:
    action: send
    channel:
      $ref: '#/channels/ReportReady'
  sendReportFailed:
    action: send
    channel:
      $ref: '#/channels/ReportFailed'
components:
  parameters:
    plant:
      description: 1 to 64 letters, digits, - and _.
  messages:
    PlantPushed:
      name: lotwise.v1.plant.pushed
      summary: New tables for a plant, which is created if it does not exist. Its closed periods are kept, and so
        are its budget and actuals, except for values that the new tables state. If the tables still contain a closed
        period, they are out of date, and the plant keeps its horizon, stock, receipts and set-ups.
      payload:
        allOf:
        - $ref: '#/components/schemas/CloudEvent'
        - properties:
            type:
              const: lotwise.v1.plant.pushed
            data:
              $ref: '#/components/schemas/PlantPushed'
    DemandRevised:
      name: lotwise.v1.demand.revised
      summary: Sets the demand of the named item-periods. Other demand is unchanged.
      payload:
        allOf:
        - $ref: '#/components/schemas/CloudEvent'
        - properties:
            type:
              const: lotwise.v1.demand.revised
            data:
              $ref: '#/components/schemas/DemandRevised'
    StockCounted:
      name: lotwise.v1.stock.counted
      summary: Sets the stock with which the first open period began.
      payload:
        allOf:
        - $ref: '#/components/schemas/CloudEvent'
        - properties:
            type:
              const: lotwise.v1.stock.counted
            data:
              $ref: '#/components/schemas/StockCounted'
    ReceiptsRevised:
      name: lotwise.v1.receipts.revised
      payload:
        allOf:
        - $ref: '#/components/schemas/CloudEvent'
        - properties:
            type:
              const: lotwise.v1.receipts.revised
            data:
              $ref: '#/components/schemas/ReceiptsRevised'
    CapacityChanged:
      name: lotwise.v1.capacity.changed
      summary: Sets the hours of the named resource-periods.
      payload:
        allOf:
        - $ref: '#/components/schemas/CloudEvent'
        - properties:
            type:
              const: lotwise.v1.capacity.changed
            data:
              $ref: '#/components/schemas/CapacityChanged'
    LimitsChanged:
      name: lotwise.v1.limits.changed
      summary: Sets the limits on stock of the named item-periods.
      payload:
        allOf:
        - $ref: '#/components/schemas/CloudEvent'
        - properties:
            type:
              const: lotwise.v1.limits.changed
            data:
              $ref: '#/components/schemas/LimitsChanged'
    OrdersFirmed:
      name: lotwise.v1.orders.firmed
      summary: Fixes orders, or frees them.
      payload:
        allOf:
        - $ref: '#/components/schemas/CloudEvent'
        - properties:
            type:
              const: lotwise.v1.orders.firmed
            data:
              $ref: '#/components/schemas/OrdersFirmed'
    OrdersReleased:
      name: lotwise.v1.orders.released
      summary: Orders have been released to the shop floor, a supplier or a carrier. Each is firm from then on,
        and neither `orders.firmed` nor new tables change it.
      payload:
        allOf:
        - $ref: '#/components/schemas/CloudEvent'
        - properties:
            type:
              const: lotwise.v1.orders.released
            data:
              $ref: '#/components/schemas/OrdersReleased'
    SalesOrdersRevised:
      name: lotwise.v1.sales_orders.revised
      summary: Customers' orders consume the forecast that `demand.revised` sets.
      payload:
        allOf:
        - $ref: '#/components/schemas/CloudEvent'
        - properties:
            type:
              const: lotwise.v1.sales_orders.revised
            data:
              $ref: '#/components/schemas/SalesOrdersRevised'
    BatchesRevised:
      name: lotwise.v1.batches.revised
      summary: Sets the named batches at the start of the first open period. Other stock is unchanged.
      payload:
        allOf:
        - $ref: '#/components/schemas/CloudEvent'
        - properties:
            type:
              const: lotwise.v1.batches.revised
            data:
              $ref: '#/components/schemas/BatchesRevised'
    HolidaysRevised:
      name: lotwise.v1.holidays.revised
      summary: Holidays count in the periods that have dates and state no working days.
      payload:
        allOf:
        - $ref: '#/components/schemas/CloudEvent'
        - properties:
            type:
              const: lotwise.v1.holidays.revised
            data:
              $ref: '#/components/schemas/HolidaysRevised'
    SequencePinned:
      name: lotwise.v1.sequence.pinned
      summary: Fixes the relative order of some runs, if they are planned.
      payload:
        allOf:
        - $ref: '#/components/schemas/CloudEvent'
        - properties:
            type:
              const: lotwise.v1.sequence.pinned
            data:
              $ref: '#/components/schemas/SequencePinned'
    ActualsRecorded:
      name: lotwise.v1.actuals.recorded
      summary: Each value is the period's total so far, and replaces the one before.
      payload:
        allOf:
        - $ref: '#/components/schemas/CloudEvent'
        - properties:
            type:
              const: lotwise.v1.actuals.recorded
            data:
              $ref: '#/components/schemas/ActualsRecorded'
    BudgetSet:
      name: lotwise.v1.budget.set
      summary: Replaces the budget of the periods that it covers. Give either a plan or values.
      payload:
        allOf:
        - $ref: '#/components/schemas/CloudEvent'
        - properties:
            type:
              const: lotwise.v1.budget.set
            data:
              $ref: '#/components/schemas/BudgetSet'
    PeriodClosed:
      name: lotwise.v1.period.closed
      summary: Closes the first open period and adds a new last one.
      payload:
        allOf:
        - $ref: '#/components/schemas/CloudEvent'
        - properties:
            type:
              const: lotwise.v1.period.closed
            data:
              $ref: '#/components/schemas/PeriodClosed'
    PlanRequested:
      name: lotwise.v1.plan.requested
      summary: Asks for a new search although nothing has changed.
      payload:
        allOf:
        - $ref: '#/components/schemas/CloudEvent'
        - properties:
            type:
              const: lotwise.v1.plan.requested
            data:
              $ref: '#/components/schemas/PlanRequested'
    ScenarioAdopted:
      name: lotwise.v1.scenario.adopted
      summary: Applies a scenario's changes to the live plant atomically.
      payload:
        allOf:
        - $ref: '#/components/schemas/CloudEvent'
        - properties:
            type:
              const: lotwise.v1.scenario.adopted
            data:
              $ref: '#/components/schemas/ScenarioAdopted'
    ChangeRejected:
      name: lotwise.v1.change.rejected
      summary: Nothing of the change was applied, and it may be sent again after correction.
      payload:
        allOf:
        - $ref: '#/components/schemas/CloudEvent'
        - properties:
            type:
              const: lotwise.v1.change.rejected
            data:
              $ref: '#/components/schemas/ChangeRejected'
    PlanPublished:
      name: lotwise.v1.plan.published
      summary: The plant has a new current plan.
      payload:
        allOf:
        - $ref: '#/components/schemas/CloudEvent'
        - properties:
            type:
              const: lotwise.v1.plan.published
            data:
              $ref: '#/components/schemas/PlanPublished'
    PlanFailed:
      name: lotwise.v1.plan.failed
      summary: A revision could not be planned. The last good plan stays current.
      payload:
        allOf:
        - $ref: '#/components/schemas/CloudEvent'
        - properties:
            type:
              const: lotwise.v1.plan.failed
            data:
              $ref: '#/components/schemas/PlanFailed'
    ReportReady:
      name: lotwise.v1.report.ready
      summary: A report on a plan can be fetched.
      payload:
        allOf:
        - $ref: '#/components/schemas/CloudEvent'
        - properties:
            type:
              const: lotwise.v1.report.ready
            data:
              $ref: '#/components/schemas/ReportReady'
    ReportFailed:
      name: lotwise.v1.report.failed
      summary: The plan's reports could not be made. The plan itself is unaffected.
      payload:
        allOf:
        - $ref: '#/components/schemas/CloudEvent'
        - properties:
            type:
              const: lotwise.v1.report.failed
            data:
              $ref: '#/components/schemas/ReportFailed'
  schemas:
    CloudEvent:
      type: object
      description: CloudEvents 1.0, in structured mode.
      required:
      - specversion
      - id
      - source
      - type
      properties:
        specversion:
          const: '1.0'
        id:
          type: string
          minLength: 1
          maxLength: 256
          description: An event with the same source and id applies once.
        source:
          type: string
          minLength: 1
          maxLength: 256
          description: Who sends it.
        type:
          type: string
        time:
          type: string
          format: date-time
        subject:
          type: string
          description: 'In the events of lotwise: the plant.'
        datacontenttype:
          type: string
        dataref:
          type: string
          description: 'In the place of data: the name of its parts. Requires dataparts.'
        dataparts:
          type:
          - integer
          - string
          description: How many messages on lotwise.v1.PLANT.parts.DATAREF.NUMBER hold the data.
        etag:
          type: string
          description: Apply only if the plant still has this etag.
        filename:
          type: string
          description: The file that the data came from, for the history.
        correlationid:
          type: string
          description: 'Passed on to all that follows. Default: id.'
        traceparent:
          type: string
          description: W3C trace context.
        tracestate:
          type: string
    ActualsByRoute:
      type: object
      description: What was really started on each route.
      properties:
        item:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The item.
        route:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The route.
        period:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The open period.
        quantity:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The quantity started.
      additionalProperties: false
    ActualsRecorded:
      type: object
      description: The data of `actuals.recorded`. Each value is the period's total so far, and replaces the one
        before.
      properties:
        lines:
          type: array
          items:
            $ref: '#/components/schemas/LedgerLine'
          description: At most one line for a period and an item or a resource.
        b2mml:
          $ref: '#/components/schemas/Text'
          description: The values as a B2MML OperationsPerformance document, instead of `lines`.
      additionalProperties: false
      allOf:
      - anyOf:
        - required:
          - lines
          properties:
            lines:
              $ref: '#/components/schemas/Stated'
        - required:
          - b2mml
          properties:
            b2mml:
              $ref: '#/components/schemas/Stated'
    AsReleased:
      type: object
      description: Orders that have been released.
      properties:
        item:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The item.
        period:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The open period of release.
        quantity:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: How much is started.
        route:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: 'Its route. Default: "", for the one that has no name.'
        order:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: 'Its number. Default: "".'
      additionalProperties: false
    AsRun:
      type: object
      description: The orders and runs of the closed periods. Its references are names, so it stays valid when the
        master data changes.
      properties:
        item:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The item.
        site:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: Its site.
        route:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The route.
        resource:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The resource. Blank on the row of the order itself.
        period:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The closed period.
        after:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: In a sequence, the set-up group that ran before.
        position:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: Its position in the resource's sequence from 1, or 0 if that has none.
        quantity:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The quantity started.
        unit_cost:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The cost of a unit.
        setups:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: How many set-ups or changeovers it paid.
        setup_hours:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: Their hours.
        setup_cost:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: Their cost.
        hours:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: Its hours on the resource, with those of set-ups.
        unitCost:
          $ref: '#/components/schemas/AsRun/properties/unit_cost'
        setupHours:
          $ref: '#/components/schemas/AsRun/properties/setup_hours'
        setupCost:
          $ref: '#/components/schemas/AsRun/properties/setup_cost'
      additionalProperties: false
    BatchLine:
      type: object
      description: A batch on hand.
      properties:
        item:
          $ref: '#/components/schemas/Text'
          description: The item.
        quantity:
          $ref: '#/components/schemas/Number'
          description: Required. 0 removes the batch.
        expires:
          $ref: '#/components/schemas/Text'
          description: 'The last period of use, or a date. Default: the batch''s current expiry.'
        batch:
          $ref: '#/components/schemas/Text'
          description: The batch's number.
        site:
          $ref: '#/components/schemas/Text'
          description: The item's site. Needed only if it is at more than one.
      additionalProperties: false
      required:
      - item
      - quantity
      allOf:
      - required:
        - item
        properties:
          item:
            $ref: '#/components/schemas/Stated'
      - required:
        - quantity
        properties:
          quantity:
            $ref: '#/components/schemas/Stated'
      - anyOf:
        - required:
          - expires
          properties:
            expires:
              $ref: '#/components/schemas/Stated'
        - required:
          - batch
          properties:
            batch:
              $ref: '#/components/schemas/Stated'
    BatchesRevised:
      type: object
      description: 'The data of `batches.revised`: sets the named batches at the start of the first open period.
        Other stock is unchanged.'
      properties:
        lines:
          type: array
          items:
            $ref: '#/components/schemas/BatchLine'
          description: Lines replace the item's batch of that number, or without a number its unnumbered stock with
            the same expiry.
      additionalProperties: false
      required:
      - lines
      allOf:
      - required:
        - lines
        properties:
          lines:
            $ref: '#/components/schemas/Stated'
    Bom:
      type: object
      description: 'The bill of materials: at most one row for a parent, a component, a route and a range of periods.'
      properties:
        parent:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The item that is made.
        component:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The item that goes into it.
        quantity:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: How much, for each unit of the parent started.
        route:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: 'The parent''s route. Default: "", for each of its make routes.'
        valid_from:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The first period of release in which the line holds.
        valid_to:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The last such period.
        phantom:
          type: array
          items:
            $ref: '#/components/schemas/Flag'
          description: The component is a phantom on this line.
        validFrom:
          $ref: '#/components/schemas/Bom/properties/valid_from'
        validTo:
          $ref: '#/components/schemas/Bom/properties/valid_to'
      additionalProperties: false
    BudgetSet:
      type: object
      description: 'The data of `budget.set`: replaces the budget of the periods that it covers. Give either a plan
        or values.'
      properties:
        plan_id:
          $ref: '#/components/schemas/Text'
          description: The plan whose values become the budget of its periods, or "current".
        lines:
          type: array
          items:
            $ref: '#/components/schemas/LedgerLine'
          description: At most one line for a period and an item or a resource.
        planId:
          $ref: '#/components/schemas/BudgetSet/properties/plan_id'
      additionalProperties: false
      allOf:
      - anyOf:
        - required:
          - plan_id
          properties:
            plan_id:
              $ref: '#/components/schemas/Stated'
        - required:
          - planId
          properties:
            planId:
              $ref: '#/components/schemas/Stated'
        - required:
          - lines
          properties:
            lines:
              $ref: '#/components/schemas/Stated'
    CapacityChanged:
      type: object
      description: 'The data of `capacity.changed`: sets the hours of the named resource-periods.'
      properties:
        lines:
          type: array
          items:
            $ref: '#/components/schemas/CapacityLine'
          description: At most one line for a resource and a period.
      additionalProperties: false
      required:
      - lines
      allOf:
      - required:
        - lines
        properties:
          lines:
            $ref: '#/components/schemas/Stated'
    CapacityLine:
      type: object
      description: The hours of a resource in a period. An omitted value is unchanged.
      properties:
        resource:
          $ref: '#/components/schemas/Text'
          description: The resource.
        period:
          $ref: '#/components/schemas/Text'
          description: An open period.
        capacity:
          $ref: '#/components/schemas/Number'
          description: Its hours.
        max_overtime:
          $ref: '#/components/schemas/Number'
          description: Its maximum overtime, in hours.
        reset:
          $ref: '#/components/schemas/Flag'
          description: Reset omitted values to the resource's own values.
        maxOvertime:
          $ref: '#/components/schemas/CapacityLine/properties/max_overtime'
      additionalProperties: false
      required:
      - resource
      - period
      allOf:
      - required:
        - resource
        properties:
          resource:
            $ref: '#/components/schemas/Stated'
      - required:
        - period
        properties:
          period:
            $ref: '#/components/schemas/Stated'
      - anyOf:
        - required:
          - capacity
          properties:
            capacity:
              $ref: '#/components/schemas/Stated'
        - required:
          - max_overtime
          properties:
            max_overtime:
              $ref: '#/components/schemas/Stated'
        - required:
          - maxOvertime
          properties:
            maxOvertime:
              $ref: '#/components/schemas/Stated'
        - required:
          - reset
          properties:
            reset:
              $ref: '#/components/schemas/Stated'
    CapacityOverrides:
      type: object
      description: Capacity in single periods. NaN, the default, keeps the resource's own value.
      properties:
        resource:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The resource.
        period:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The open period.
        capacity:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: Its hours.
        max_overtime:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: Its maximum overtime, in hours.
        maxOvertime:
          $ref: '#/components/schemas/CapacityOverrides/properties/max_overtime'
      additionalProperties: false
    ChangeRejected:
      type: object
      description: The data of `change.rejected`. Nothing of the change was applied, and it may be sent again after
        correction.
      properties:
        id:
          type: string
          description: The event's id. It is "" if none could be read.
        source:
          type: string
          description: The event's source.
        type:
          type: string
          description: The event's type.
        faults:
          type: array
          items:
            $ref: '#/components/schemas/Fault'
          description: Every error in the change.
        omitted_faults:
          type: integer
          minimum: 0
          description: How many further errors did not fit into an event.
        code:
          type: string
          description: 'The gRPC code that the same change gets as a request: INVALID_ARGUMENT, NOT_FOUND, ABORTED,
            FAILED_PRECONDITION, RESOURCE_EXHAUSTED or INTERNAL.'
    Changeovers:
      type: object
      description: What it takes to go from one set-up group to another.
      properties:
        resource:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The resource.
        from_group:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The group that ran before, or * for any.
        to_group:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The group that runs next, or * for any.
        hours:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The hours that it takes.
        cost:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: What it costs.
        fromGroup:
          $ref: '#/components/schemas/Changeovers/properties/from_group'
        toGroup:
          $ref: '#/components/schemas/Changeovers/properties/to_group'
      additionalProperties: false
    DatedDemand:
      type: object
      description: Demand whose days are not those of an open period.
      properties:
        item:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The item.
        due:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The period or date that it was stated for, or its first day.
        quantity:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: How much.
        rush:
          type: array
          items:
            $ref: '#/components/schemas/Flag'
          description: Whether it ships before all other demand.
        until:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: Its last day, if it is what is left of a longer span.
        period:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The open period whose demand includes it. Default: -1, for demand that waits for its period.'
      additionalProperties: false
    Demand:
      type: object
      description: Demand from outside, as grids by item and open period.
      properties:
        ordinary:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: Ordinary demand.
        rush:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: Demand that ships before any other.
      additionalProperties: false
    DemandLine:
      type: object
      description: The demand for an item in a period.
      properties:
        item:
          $ref: '#/components/schemas/Text'
          description: The item.
        period:
          $ref: '#/components/schemas/Text'
          description: An open period, or a later one, which is kept until the horizon reaches it. A span that is
            longer than the periods, such as a month on a horizon of weeks, is spread over them by working days.
        quantity:
          $ref: '#/components/schemas/Number'
          description: Required.
        rush:
          $ref: '#/components/schemas/Flag'
          description: If true, the line sets rush demand. Otherwise it sets ordinary demand. The other kind is
            unchanged.
        add:
          $ref: '#/components/schemas/Flag'
          description: Add the quantity to the existing demand, as for a new customer order.
        site:
          $ref: '#/components/schemas/Text'
          description: The item's site. Needed only if it is at more than one.
      additionalProperties: false
      required:
      - item
      - period
      - quantity
      allOf:
      - required:
        - item
        properties:
          item:
            $ref: '#/components/schemas/Stated'
      - required:
        - period
        properties:
          period:
            $ref: '#/components/schemas/Stated'
      - required:
        - quantity
        properties:
          quantity:
            $ref: '#/components/schemas/Stated'
    DemandRevised:
      type: object
      description: 'The data of `demand.revised`: sets the demand of the named item-periods. Other demand is unchanged.'
      properties:
        lines:
          type: array
          items:
            $ref: '#/components/schemas/DemandLine'
          description: Lines for the same item, period and kind of demand add up. Demand carried over from a closed
            period is kept.
      additionalProperties: false
      required:
      - lines
      allOf:
      - required:
        - lines
        properties:
          lines:
            $ref: '#/components/schemas/Stated'
    Fault:
      type: object
      description: An error in the input, or a notice about how the input was interpreted.
      properties:
        message:
          type: string
          description: The cause, and what was expected.
        source:
          type: string
          description: The file, sheet or field.
        row:
          type: integer
          minimum: 0
          description: The row of the file, or the position in the list, counting from 1.
        column:
          type: string
          description: The column of the file, or the field of the list's entry.
        value:
          type: string
          description: The value that was read.
        repeats:
          type: integer
          minimum: 0
          description: How many further rows have the same error.
    FirmLine:
      type: object
      description: An order that the planner fixes or frees.
      properties:
        item:
          $ref: '#/components/schemas/Text'
          description: The item.
        period:
          $ref: '#/components/schemas/Text'
          description: The open period of release.
        quantity:
          $ref: '#/components/schemas/Number'
          description: The quantity to start; 0 forbids an order. Required, unless the line unfirms.
        unfirm:
          $ref: '#/components/schemas/Flag'
          description: Make the order non-firm, so that the optimiser may change it.
        site:
          $ref: '#/components/schemas/Text'
          description: The item's site. Needed only if it is at more than one.
        route:
          $ref: '#/components/schemas/Text'
          description: 'The route. Without one, the line sets the item''s total order: it is placed on the first
            route that is open, and the other routes have none.'
        link:
          $ref: '#/components/schemas/Text'
          description: A key that links firm orders of 0 to the order for which they were set. When an order is
            freed or withdrawn, so are the firm orders of 0 with its link.
      additionalProperties: false
      required:
      - item
      - period
      allOf:
      - required:
        - item
        properties:
          item:
            $ref: '#/components/schemas/Stated'
      - required:
        - period
        properties:
          period:
            $ref: '#/components/schemas/Stated'
      - anyOf:
        - required:
          - quantity
          properties:
            quantity:
              $ref: '#/components/schemas/Stated'
        - required:
          - unfirm
          properties:
            unfirm:
              $ref: '#/components/schemas/Stated'
    FirmOrders:
      type: object
      description: 'Orders that the planner has fixed: at most one row for an item, a route and a period.'
      properties:
        item:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The item.
        period:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The open period of release.
        quantity:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: How much is started. 0 forbids an order.
        route:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: 'Its route. Default: "", for the first that is open, and no other has an order then.'
        link:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: Freeing an order also frees the firm orders of 0 with its link.
      additionalProperties: false
    Flag:
      enum:
      - true
      - false
      - 1
      - 0
      - 'true'
      - 'yes'
      - '1'
      - 'false'
      - 'no'
      - '0'
      - ''
      - null
    ForecastBuckets:
      type: object
      description: Spans of several periods, such as months on a horizon of weeks. A sales order consumes its whole
        bucket.
      properties:
        item:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The item.
        first_day:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The first day, as YYYY-MM-DD.
        last_day:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The last day, likewise.
        closed_quantity:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: How much of its forecast lies in closed periods. Default 0.
        firstDay:
          $ref: '#/components/schemas/ForecastBuckets/properties/first_day'
        lastDay:
          $ref: '#/components/schemas/ForecastBuckets/properties/last_day'
        closedQuantity:
          $ref: '#/components/schemas/ForecastBuckets/properties/closed_quantity'
      additionalProperties: false
    HolidayLine:
      type: object
      description: Days without work.
      properties:
        first_day:
          $ref: '#/components/schemas/Text'
          description: The first day, such as 2027-12-24. In JSON it may be called `from`.
        last_day:
          $ref: '#/components/schemas/Text'
          description: 'The last day, or `to`. Default: the first.'
        site:
          $ref: '#/components/schemas/Text'
          description: 'The site that is closed. Default: all.'
        resource:
          $ref: '#/components/schemas/Text'
          description: 'The resource that is closed. Default: all.'
        remove:
          $ref: '#/components/schemas/Flag'
          description: Remove the holiday.
        firstDay:
          $ref: '#/components/schemas/HolidayLine/properties/first_day'
        lastDay:
          $ref: '#/components/schemas/HolidayLine/properties/last_day'
        from:
          $ref: '#/components/schemas/HolidayLine/properties/first_day'
        to:
          $ref: '#/components/schemas/HolidayLine/properties/last_day'
      additionalProperties: false
      allOf:
      - anyOf:
        - required:
          - first_day
          properties:
            first_day:
              $ref: '#/components/schemas/Stated'
        - required:
          - firstDay
          properties:
            firstDay:
              $ref: '#/components/schemas/Stated'
        - required:
          - from
          properties:
            from:
              $ref: '#/components/schemas/Stated'
    Holidays:
      type: object
      description: Days without work, in the periods that have dates and state no working_days.
      properties:
        first_day:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The first day, as YYYY-MM-DD.
        last_day:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: 'The last day, as YYYY-MM-DD. Default: "", for the first.'
        site:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: 'The site that is closed. Default: "", for all.'
        resource:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The resource that is closed. Default: -1, for all.'
        firstDay:
          $ref: '#/components/schemas/Holidays/properties/first_day'
        lastDay:
          $ref: '#/components/schemas/Holidays/properties/last_day'
      additionalProperties: false
    HolidaysRevised:
      type: object
      description: The data of `holidays.revised`. Holidays count in the periods that have dates and state no working
        days.
      properties:
        lines:
          type: array
          items:
            $ref: '#/components/schemas/HolidayLine'
          description: A line replaces the holiday with the same first day, site and resource.
      additionalProperties: false
      required:
      - lines
      allOf:
      - required:
        - lines
        properties:
          lines:
            $ref: '#/components/schemas/Stated'
    HourLimits:
      type: object
      description: Limits on a resource's hours, summed over several periods.
      properties:
        resource:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The resource.
        first_period:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: 'The first period that counts. Default: "", for the horizon''s.'
        last_period:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: 'The last period that counts. Default: "", for the horizon''s.'
        max_hours:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The maximum total hours. Default: infinity, for no limit.'
        max_overtime:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The maximum total overtime. Default: infinity, for no limit.'
        firstPeriod:
          $ref: '#/components/schemas/HourLimits/properties/first_period'
        lastPeriod:
          $ref: '#/components/schemas/HourLimits/properties/last_period'
        maxHours:
          $ref: '#/components/schemas/HourLimits/properties/max_hours'
        maxOvertime:
          $ref: '#/components/schemas/HourLimits/properties/max_overtime'
      additionalProperties: false
    Items:
      type: object
      description: Products, assemblies and parts.
      properties:
        ids:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The identifier of each item.
        description:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: Its display name.
        unit:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: Its unit of measure.
        group:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The group that reports total it under.
        business:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The business that reports total it under.
        abc:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: Its ABC class.
        lot_rule:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: Its lot rule in plain MRP. "" is wagner-whitin.
        opening_stock:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: Stock on hand. A negative value is demand due in the first period.
        safety_stock:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: Stock to keep at the end of every period.
        closing_stock:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: Stock to keep at the end of the last period.
        lead_time:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: Whole periods from release to arrival.
        yields:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The share of the started quantity that arrives. Default: 1.'
        lot_multiple:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: An order is a whole multiple of this. 0 allows any quantity.
        min_lot:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The smallest order.
        max_lot:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The maximum quantity per set-up. Default: infinity.'
        setup_cost:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The cost of each run.
        unit_cost:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The cost of a unit.
        imported_cost:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: A further cost of a unit, which is multiplied by the period's exchange rate.
        holding_cost:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The cost of a unit of closing stock.
        holding_rate:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: A further cost of closing stock, as a share of its value.
        backlog_cost:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The cost of a unit that is late at the end of a period. Default: infinity, for "may not
            be late".'
        surplus_cost:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The cost of a unit left above the floor after the last period.
        max_stock:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The maximum closing stock. Default: infinity.'
        max_cover_weeks:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The maximum closing stock, in weeks of the demand that follows. Default: infinity.'
        labour_cost:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The standard labour in a unit, which is already part of unit_cost.
        site:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The site that holds it. A row with a site has the id "code@site".
        source:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: '"make", "buy", or "transfer" if only lanes supply it. Default: "make".'
        lead_days:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Instead of lead_time: days to arrival. Default: NaN.'
        min_cover_weeks:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The minimum stock, in weeks of the demand ahead.
        storage:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The store that it is kept in. Default: -1.'
        space:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'What a unit takes of that store. Default: 1.'
        unmet_cost:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The cost of a unit never delivered. Default: infinity, for a shortfall.'
        safety_stock_penalty:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The cost of a unit below the stock to keep, for a period. Default: infinity, for a shortfall.'
        max_stock_penalty:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The cost of a unit above the maximum stock, for a period. Default: infinity, for a shortfall.'
        stock_value:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'What a unit in stock is worth. Default: NaN, for its unit cost.'
        price:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: What a unit sells for, for the reports.
        shelf_life:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Whole periods of shelf life after arrival. Default: infinity.'
        shelf_days:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Instead of shelf_life: days, rounded down to periods. Default: infinity.'
        waste_cost:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The cost of a unit that is written off.
        lotRule:
          $ref: '#/components/schemas/Items/properties/lot_rule'
        openingStock:
          $ref: '#/components/schemas/Items/properties/opening_stock'
        safetyStock:
          $ref: '#/components/schemas/Items/properties/safety_stock'
        closingStock:
          $ref: '#/components/schemas/Items/properties/closing_stock'
        leadTime:
          $ref: '#/components/schemas/Items/properties/lead_time'
        lotMultiple:
          $ref: '#/components/schemas/Items/properties/lot_multiple'
        minLot:
          $ref: '#/components/schemas/Items/properties/min_lot'
        maxLot:
          $ref: '#/components/schemas/Items/properties/max_lot'
        setupCost:
          $ref: '#/components/schemas/Items/properties/setup_cost'
        unitCost:
          $ref: '#/components/schemas/Items/properties/unit_cost'
        importedCost:
          $ref: '#/components/schemas/Items/properties/imported_cost'
        holdingCost:
          $ref: '#/components/schemas/Items/properties/holding_cost'
        holdingRate:
          $ref: '#/components/schemas/Items/properties/holding_rate'
        backlogCost:
          $ref: '#/components/schemas/Items/properties/backlog_cost'
        surplusCost:
          $ref: '#/components/schemas/Items/properties/surplus_cost'
        maxStock:
          $ref: '#/components/schemas/Items/properties/max_stock'
        maxCoverWeeks:
          $ref: '#/components/schemas/Items/properties/max_cover_weeks'
        labourCost:
          $ref: '#/components/schemas/Items/properties/labour_cost'
        leadDays:
          $ref: '#/components/schemas/Items/properties/lead_days'
        minCoverWeeks:
          $ref: '#/components/schemas/Items/properties/min_cover_weeks'
        unmetCost:
          $ref: '#/components/schemas/Items/properties/unmet_cost'
        safetyStockPenalty:
          $ref: '#/components/schemas/Items/properties/safety_stock_penalty'
        maxStockPenalty:
          $ref: '#/components/schemas/Items/properties/max_stock_penalty'
        stockValue:
          $ref: '#/components/schemas/Items/properties/stock_value'
        shelfLife:
          $ref: '#/components/schemas/Items/properties/shelf_life'
        shelfDays:
          $ref: '#/components/schemas/Items/properties/shelf_days'
        wasteCost:
          $ref: '#/components/schemas/Items/properties/waste_cost'
      additionalProperties: false
    Lanes:
      type: object
      description: Transport from one site to another.
      properties:
        from_site:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The site that sends.
        to_site:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The site that receives.
        item:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: 'The item. Default: "", for every item that both sites hold.'
        priority:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The priority, as for a route. Default: 1.'
        lead_time:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: Whole periods in transit.
        lead_days:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Instead of lead_time: days in transit. Default: NaN.'
        unit_cost:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The cost of sending a unit.
        setup_cost:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The cost of each shipment.
        min_lot:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The smallest shipment.
        lot_multiple:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: A shipment is a whole multiple of this.
        max_lot:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The maximum quantity per shipment. Default: infinity, for no limit.'
        valid_from:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The first period in which a shipment may leave.
        valid_to:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The last such period.
        fromSite:
          $ref: '#/components/schemas/Lanes/properties/from_site'
        toSite:
          $ref: '#/components/schemas/Lanes/properties/to_site'
        leadTime:
          $ref: '#/components/schemas/Lanes/properties/lead_time'
        leadDays:
          $ref: '#/components/schemas/Lanes/properties/lead_days'
        unitCost:
          $ref: '#/components/schemas/Lanes/properties/unit_cost'
        setupCost:
          $ref: '#/components/schemas/Lanes/properties/setup_cost'
        minLot:
          $ref: '#/components/schemas/Lanes/properties/min_lot'
        lotMultiple:
          $ref: '#/components/schemas/Lanes/properties/lot_multiple'
        maxLot:
          $ref: '#/components/schemas/Lanes/properties/max_lot'
        validFrom:
          $ref: '#/components/schemas/Lanes/properties/valid_from'
        validTo:
          $ref: '#/components/schemas/Lanes/properties/valid_to'
      additionalProperties: false
    Ledger:
      type: object
      description: A budget, or a record of what happened, as grids whose periods are the closed ones and then the
        open ones. NaN, the default, marks a value that is not stated.
      properties:
        production:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The quantity started, by item.
        sales:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The quantity shipped, by item.
        labour_amount:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The cost of labour, by item.
        closing_stock:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: Stock at the end of the period, by item.
        hours:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: Hours worked, by resource.
        opening_stock:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Only in `as_closed`: stock at the start of the period, by item.'
        backlog:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Only in `as_closed`: ordinary demand that was left unmet and carried into the next period,
            by item.'
        rush_backlog:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Only in `as_closed`: the same for rush demand.'
        cost_of_production:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Not in `actuals`: the cost of what is made or bought, by item.'
        cost_of_transport:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Not in `actuals`: the cost of what lanes bring, by item.'
        cost_of_holding:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Not in `actuals`: the cost of holding stock above the safety stock, and goods in transit,
            by item.'
        cost_of_safety_stock:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Not in `actuals`: the cost of holding the safety stock, by item.'
        cost_of_setup:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Not in `actuals`: the cost of set-ups and changeovers, by item.'
        cost_of_backlog:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Not in `actuals`: the cost of late demand, by item.'
        cost_of_unmet:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Not in `actuals`: the cost of demand that is never delivered, by item.'
        cost_of_penalty:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Not in `actuals`: the cost of stock outside its limits, by item.'
        cost_of_waste:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Not in `actuals`: the cost of stock that expires, by item.'
        cost_of_surplus:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Not in `actuals`: the cost of stock left after the last period, by item.'
        cost_of_overtime:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Not in `actuals`: the cost of overtime, by resource.'
        cost_of_idle:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Not in `actuals`: the cost of idle time, by resource.'
        arrivals:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Only in `as_closed`: what orders and receipts delivered, by item.'
        usage:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Only in `as_closed`: what parents and transfers took, by item.'
        waste:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Only in `as_closed`: what expired, by item.'
        lost:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Only in `as_closed`: sales that were lost for lack of stock, by item.'
        capacity:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Only in `as_closed`: the resource''s hours of capacity.'
        demand:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Only in `as_closed`: the period''s own demand that was shipped, carried or lost, by item.'
        sales_orders:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Only in `as_closed`: open orders that were due, and other demand that is carried if unmet,
            by item.'
        labourAmount:
          $ref: '#/components/schemas/Ledger/properties/labour_amount'
        closingStock:
          $ref: '#/components/schemas/Ledger/properties/closing_stock'
        openingStock:
          $ref: '#/components/schemas/Ledger/properties/opening_stock'
        rushBacklog:
          $ref: '#/components/schemas/Ledger/properties/rush_backlog'
        costOfProduction:
          $ref: '#/components/schemas/Ledger/properties/cost_of_production'
        costOfTransport:
          $ref: '#/components/schemas/Ledger/properties/cost_of_transport'
        costOfHolding:
          $ref: '#/components/schemas/Ledger/properties/cost_of_holding'
        costOfSafetyStock:
          $ref: '#/components/schemas/Ledger/properties/cost_of_safety_stock'
        costOfSetup:
          $ref: '#/components/schemas/Ledger/properties/cost_of_setup'
        costOfBacklog:
          $ref: '#/components/schemas/Ledger/properties/cost_of_backlog'
        costOfUnmet:
          $ref: '#/components/schemas/Ledger/properties/cost_of_unmet'
        costOfPenalty:
          $ref: '#/components/schemas/Ledger/properties/cost_of_penalty'
        costOfWaste:
          $ref: '#/components/schemas/Ledger/properties/cost_of_waste'
        costOfSurplus:
          $ref: '#/components/schemas/Ledger/properties/cost_of_surplus'
        costOfOvertime:
          $ref: '#/components/schemas/Ledger/properties/cost_of_overtime'
        costOfIdle:
          $ref: '#/components/schemas/Ledger/properties/cost_of_idle'
        salesOrders:
          $ref: '#/components/schemas/Ledger/properties/sales_orders'
      additionalProperties: false
    LedgerLine:
      type: object
      description: An item's values, or a resource's hours, in an open or a closed period. An omitted value is unchanged.
      properties:
        item:
          $ref: '#/components/schemas/Text'
          description: The item, unless the line is about a resource.
        period:
          $ref: '#/components/schemas/Text'
          description: The period.
        production:
          $ref: '#/components/schemas/Number'
          description: The quantity started.
        sales:
          $ref: '#/components/schemas/Number'
          description: The quantity shipped.
        labour_amount:
          $ref: '#/components/schemas/Number'
          description: The cost of labour.
        closing_stock:
          $ref: '#/components/schemas/Number'
          description: Stock at the end of the period.
        resource:
          $ref: '#/components/schemas/Text'
          description: The resource, instead of an item.
        hours:
          $ref: '#/components/schemas/Number'
          description: The hours that the resource worked.
        site:
          $ref: '#/components/schemas/Text'
          description: The item's site. Needed only if it is at more than one.
        route:
          $ref: '#/components/schemas/Text'
          description: 'Only in actuals: the route that `production` was started on. A transfer is recorded at the
            site that receives it, on the route named "from" followed by the sending site. Without a route, `production`
            is all that was made or bought.'
        labourAmount:
          $ref: '#/components/schemas/LedgerLine/properties/labour_amount'
        closingStock:
          $ref: '#/components/schemas/LedgerLine/properties/closing_stock'
      additionalProperties: false
      allOf:
      - anyOf:
        - required:
          - item
          properties:
            item:
              $ref: '#/components/schemas/Stated'
        - required:
          - resource
          properties:
            resource:
              $ref: '#/components/schemas/Stated'
      - required:
        - period
        properties:
          period:
            $ref: '#/components/schemas/Stated'
      - anyOf:
        - required:
          - production
          properties:
            production:
              $ref: '#/components/schemas/Stated'
        - required:
          - sales
          properties:
            sales:
              $ref: '#/components/schemas/Stated'
        - required:
          - labour_amount
          properties:
            labour_amount:
              $ref: '#/components/schemas/Stated'
        - required:
          - labourAmount
          properties:
            labourAmount:
              $ref: '#/components/schemas/Stated'
        - required:
          - closing_stock
          properties:
            closing_stock:
              $ref: '#/components/schemas/Stated'
        - required:
          - closingStock
          properties:
            closingStock:
              $ref: '#/components/schemas/Stated'
        - required:
          - hours
          properties:
            hours:
              $ref: '#/components/schemas/Stated'
      required:
      - period
    LimitsChanged:
      type: object
      description: 'The data of `limits.changed`: sets the limits on stock of the named item-periods.'
      properties:
        lines:
          type: array
          items:
            $ref: '#/components/schemas/LimitsLine'
          description: At most one line for an item and a period.
      additionalProperties: false
      required:
      - lines
      allOf:
      - required:
        - lines
        properties:
          lines:
            $ref: '#/components/schemas/Stated'
    LimitsLine:
      type: object
      description: The limits on an item's stock in a period. An omitted value is unchanged.
      properties:
        item:
          $ref: '#/components/schemas/Text'
          description: The item.
        period:
          $ref: '#/components/schemas/Text'
          description: An open period.
        safety_stock:
          $ref: '#/components/schemas/Number'
          description: Stock to keep at the end of the period.
        max_stock:
          $ref: '#/components/schemas/Number'
          description: The maximum closing stock.
        max_cover_weeks:
          $ref: '#/components/schemas/Number'
          description: The maximum closing stock, in weeks of the demand that follows.
        reset:
          $ref: '#/components/schemas/Flag'
          description: Reset omitted values to the item's own values.
        site:
          $ref: '#/components/schemas/Text'
          description: The item's site. Needed only if it is at more than one.
        safetyStock:
          $ref: '#/components/schemas/LimitsLine/properties/safety_stock'
        maxStock:
          $ref: '#/components/schemas/LimitsLine/properties/max_stock'
        maxCoverWeeks:
          $ref: '#/components/schemas/LimitsLine/properties/max_cover_weeks'
      additionalProperties: false
      required:
      - item
      - period
      allOf:
      - required:
        - item
        properties:
          item:
            $ref: '#/components/schemas/Stated'
      - required:
        - period
        properties:
          period:
            $ref: '#/components/schemas/Stated'
      - anyOf:
        - required:
          - safety_stock
          properties:
            safety_stock:
              $ref: '#/components/schemas/Stated'
        - required:
          - safetyStock
          properties:
            safetyStock:
              $ref: '#/components/schemas/Stated'
        - required:
          - max_stock
          properties:
            max_stock:
              $ref: '#/components/schemas/Stated'
        - required:
          - maxStock
          properties:
            maxStock:
              $ref: '#/components/schemas/Stated'
        - required:
          - max_cover_weeks
          properties:
            max_cover_weeks:
              $ref: '#/components/schemas/Stated'
        - required:
          - maxCoverWeeks
          properties:
            maxCoverWeeks:
              $ref: '#/components/schemas/Stated'
        - required:
          - reset
          properties:
            reset:
              $ref: '#/components/schemas/Stated'
    NewPeriod:
      type: object
      description: A period to add to the horizon.
      properties:
        period:
          $ref: '#/components/schemas/Text'
          description: Its label.
        days:
          $ref: '#/components/schemas/Number'
          description: Its length in calendar days.
        working_days:
          $ref: '#/components/schemas/Number'
          description: The days on which resources work.
        exchange_rate:
          $ref: '#/components/schemas/Number'
          description: What imported costs are multiplied by.
        workingDays:
          $ref: '#/components/schemas/NewPeriod/properties/working_days'
        exchangeRate:
          $ref: '#/components/schemas/NewPeriod/properties/exchange_rate'
      additionalProperties: false
    Number:
      description: A number, or one as text, such as "52000.5".
      type:
      - number
      - string
      - 'null'
      pattern: ^(\s*[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|Infinity|NaN)\s*)?$
    Options:
      type: object
      description: How to plan.
      properties:
        method:
          $ref: '#/components/schemas/Text'
          description: '"auto", "mrp", "next-best-path", "dixon-silver", "lp", "iterated-lp" or "mip". "" is the
            default.'
        seconds:
          $ref: '#/components/schemas/Number'
          description: The time limit. Without one, the search stops when it no longer improves enough, and after
            10 s at most.
        gap:
          $ref: '#/components/schemas/Number'
          description: 'Stop once a plan is proven to be within this share of the optimum. Default: 0.0001.'
        seed:
          $ref: '#/components/schemas/Number'
          description: Seeds the search.
        effort:
          $ref: '#/components/schemas/Number'
          description: Stop by work done and not by the clock, so that a seed always gives the same plan.
        change_cost:
          $ref: '#/components/schemas/Number'
          description: 'Charged in the search for each order that differs from the previous plan. Default: derived
            from the plant''s set-up and order costs.'
        threads:
          $ref: '#/components/schemas/Number'
          description: The maximum number of search threads. A server gives no more than the call's share of its
            cores.
        changeCost:
          $ref: '#/components/schemas/Options/properties/change_cost'
      additionalProperties: false
    OrdersFirmed:
      type: object
      description: 'The data of `orders.firmed`: fixes orders, or frees them.'
      properties:
        lines:
          type: array
          items:
            $ref: '#/components/schemas/FirmLine'
          description: At most one line for an item, a route and a period.
      additionalProperties: false
      required:
      - lines
      allOf:
      - required:
        - lines
        properties:
          lines:
            $ref: '#/components/schemas/Stated'
    OrdersReleased:
      type: object
      description: 'The data of `orders.released`: orders have been released to the shop floor, a supplier or a
        carrier. Each is firm from then on, and neither `orders.firmed` nor new tables change it.'
      properties:
        lines:
          type: array
          items:
            $ref: '#/components/schemas/ReleaseLine'
          description: At most one line for an item, a route and a period.
      additionalProperties: false
      required:
      - lines
      allOf:
      - required:
        - lines
        properties:
          lines:
            $ref: '#/components/schemas/Stated'
    PeriodClosed:
      type: object
      description: 'The data of `period.closed`: closes the first open period and adds a new last one.'
      properties:
        period:
          $ref: '#/components/schemas/Text'
          description: The first open period. Name it, so that two systems cannot close two periods by mistake.
        next:
          $ref: '#/components/schemas/NewPeriod'
          description: The new last period. Omitted fields are derived from the preceding period.
        demand:
          type: array
          items:
            $ref: '#/components/schemas/DemandLine'
          description: Demand to set once the horizon has rolled. The new period also gets any demand that was stored
            for it.
        setups:
          type: array
          items:
            $ref: '#/components/schemas/SetupLine'
          description: What resources are set up for as the period ends, where that is not what the plan says.
        drop_unmet:
          $ref: '#/components/schemas/Flag'
          description: Treat unmet ordinary demand as a forecast, and do not carry it forward. Rush demand and open
            sales orders are always carried forward.
        dropUnmet:
          $ref: '#/components/schemas/PeriodClosed/properties/drop_unmet'
      additionalProperties: false
    Periods:
      type: object
      description: Time buckets, in calendar order.
      properties:
        ids:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The label of each period.
        start:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: Its first day as YYYY-MM-DD, or "".
        days:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Its length in calendar days. Default: 7.'
        working_days:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The days on which resources work. Default: by work_week and the holidays, or else all its
            days.'
        exchange_rate:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'What imported costs are multiplied by. Default: 1.'
        working_days_stated:
          type: array
          items:
            $ref: '#/components/schemas/Flag'
          description: Whether working_days overrides the holidays. A value that differs from the calendar's always
            overrides them.
        workingDays:
          $ref: '#/components/schemas/Periods/properties/working_days'
        exchangeRate:
          $ref: '#/components/schemas/Periods/properties/exchange_rate'
        workingDaysStated:
          $ref: '#/components/schemas/Periods/properties/working_days_stated'
      additionalProperties: false
    PinLine:
      type: object
      description: A run whose position the planner fixes.
      properties:
        resource:
          $ref: '#/components/schemas/Text'
          description: A resource with changeovers or set-up groups.
        period:
          $ref: '#/components/schemas/Text'
          description: An open period.
        item:
          $ref: '#/components/schemas/Text'
          description: The item. Required, unless the line unpins.
        site:
          $ref: '#/components/schemas/Text'
          description: The item's site. Needed only if it is at more than one.
        route:
          $ref: '#/components/schemas/Text'
          description: 'The item''s route. Default: its first on the resource.'
        position:
          $ref: '#/components/schemas/Number'
          description: 'Its position among the pinned runs, from 1. Default: the order of the lines.'
        unpin:
          $ref: '#/components/schemas/Flag'
          description: Remove the pins for this resource and period.
      additionalProperties: false
      required:
      - resource
      - period
      allOf:
      - required:
        - resource
        properties:
          resource:
            $ref: '#/components/schemas/Stated'
      - required:
        - period
        properties:
          period:
            $ref: '#/components/schemas/Stated'
      - anyOf:
        - required:
          - item
          properties:
            item:
              $ref: '#/components/schemas/Stated'
        - required:
          - unpin
          properties:
            unpin:
              $ref: '#/components/schemas/Stated'
    PinnedSequences:
      type: object
      description: Runs whose order the planner has fixed.
      properties:
        resource:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The resource.
        period:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The open period.
        position:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: Its position among the period's pinned runs, from 1.
        item:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The item.
        route:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: 'Its route. Default: "", for the item''s first on this resource.'
      additionalProperties: false
    PlanFailed:
      type: object
      description: 'The data of `plan.failed`: a revision could not be planned. The last good plan stays current.'
      properties:
        revision:
          type: integer
          minimum: 0
          description: The revision.
        reason:
          type: string
          description: The reason for the failure.
        caused_by:
          type: array
          items:
            type: string
          description: The ids of the events that no plan includes yet, the oldest first.
        caused_by_truncated:
          type: boolean
          description: The oldest ids did not fit into an event. The plant's revisions list them all.
    PlanPublished:
      type: object
      description: 'The data of `plan.published`: the plant has a new current plan.'
      properties:
        plan_id:
          type: string
          description: The id by which to fetch the plan.
        revision:
          type: integer
          minimum: 0
          description: The revision of the plant that it is a plan for.
        status:
          type: string
          description: As in Summary.
        cost:
          type: number
          description: The plan's cost.
        lower_bound:
          type: number
          description: A lower bound on the cost of any complete plan.
        caused_by:
          type: array
          items:
            type: string
          description: The ids of the events that this plan is the first to include, the oldest first.
        caused_by_truncated:
          type: boolean
          description: The oldest ids did not fit into an event. The plant's revisions list them all.
        previous_plan_id:
          type: string
          description: The plan that it replaces, if any.
        orders_added:
          type: integer
          minimum: 0
          description: How many orders are new.
        orders_changed:
          type: integer
          minimum: 0
          description: How many orders have a new quantity.
        orders_dropped:
          type: integer
          minimum: 0
          description: How many orders are gone.
        change_cost:
          type: number
          description: What the search charged for those orders. It is not part of `cost`.
        gap:
          type: number
          description: The most that any complete plan could save, as a share of `cost`.
        shortfall:
          $ref: '#/components/schemas/Shortfall'
          description: The plan's shortfall, by kind.
        bound_at_shortfall:
          type: number
          description: A lower bound on the cost of any plan with at most this plan's shortfall. For a complete
            plan, it equals `lower_bound`.
        least_shortfall:
          $ref: '#/components/schemas/Shortfall'
          description: 'The shortfall that is proven unavoidable: no plan has less, comparing the most severe kind
            first.'
    PlanRequested:
      type: object
      description: 'The data of `plan.requested`: asks for a new search although nothing has changed.'
      properties:
        options:
          $ref: '#/components/schemas/Options'
          description: For this plan only. Omitted options come from the plant's settings.
      additionalProperties: false
    Plant:
      type: object
      description: 'A plant: the input tables of the planning model. A table is a message of columns of equal length.
        Rows refer to items, resources and periods by position, counting from 0. A column may be left empty, and
        then every row takes its default: 0, false or "", unless its comment names another. A grid is a list with
        all the periods of its first row, then of the second, and so on. A period that may lie outside the horizon,
        such as valid_from or expires, is a label or a date as text. A row of the items is a stock point: an item
        at one site.'
      properties:
        periods:
          $ref: '#/components/schemas/Periods'
          description: The open periods, which make the horizon.
        items:
          $ref: '#/components/schemas/Items'
          description: What is made or bought.
        resources:
          $ref: '#/components/schemas/Resources'
          description: Machines and labour.
        demand:
          $ref: '#/components/schemas/Demand'
          description: Demand from outside.
        bom:
          $ref: '#/components/schemas/Bom'
          description: The bill of materials.
        routings:
          $ref: '#/components/schemas/Routings'
          description: The resources that each item needs.
        capacity_overrides:
          $ref: '#/components/schemas/CapacityOverrides'
          description: Capacity in single periods.
        stock_limits:
          $ref: '#/components/schemas/StockLimits'
          description: Limits on stock in single periods.
        receipts:
          $ref: '#/components/schemas/Receipts'
          description: Open purchase orders and work in process.
        firm_orders:
          $ref: '#/components/schemas/FirmOrders'
          description: Orders that the planner has fixed.
        settings:
          $ref: '#/components/schemas/Settings'
          description: How the plant is planned.
        closed:
          $ref: '#/components/schemas/Periods'
          description: The periods that have been closed, the oldest first.
        budget:
          $ref: '#/components/schemas/Ledger'
          description: The year's budget, if there is one.
        actuals:
          $ref: '#/components/schemas/Ledger'
          description: What was reported to have happened, if anything.
        as_closed:
          $ref: '#/components/schemas/Ledger'
          description: 'What each closed period was taken to be: its actuals, or else the plan.'
        routes:
          $ref: '#/components/schemas/Routes'
          description: 'The ways to get an item: lines, recipes and suppliers.'
        lanes:
          $ref: '#/components/schemas/Lanes'
          description: Transport between sites.
        changeovers:
          $ref: '#/components/schemas/Changeovers'
          description: Set-ups that depend on what ran before.
        pinned_sequences:
          $ref: '#/components/schemas/PinnedSequences'
          description: Runs whose order the planner has fixed.
        hour_limits:
          $ref: '#/components/schemas/HourLimits'
          description: Limits on hours over several periods.
        storage:
          $ref: '#/components/schemas/Stores'
          description: Stores, whose capacity their items share.
        holidays:
          $ref: '#/components/schemas/Holidays'
          description: Days without work.
        stock:
          $ref: '#/components/schemas/StockBatches'
          description: Batches on hand, in addition to the items' opening stock.
        sales_orders:
          $ref: '#/components/schemas/SalesOrders'
          description: Customers' orders. If there are any, ordinary demand is the forecast that they consume.
        later_receipts:
          $ref: '#/components/schemas/Receipts'
          description: Receipts that are due after the horizon. Their period is -1, and `due` says when.
        dated_demand:
          $ref: '#/components/schemas/DatedDemand'
          description: Demand after the horizon, and the days that parts of the open periods' demand are for.
        actuals_by_route:
          $ref: '#/components/schemas/ActualsByRoute'
          description: What was reported to have been started on each route in the open periods.
        as_run:
          $ref: '#/components/schemas/AsRun'
          description: The orders and runs of the closed periods.
        as_released:
          $ref: '#/components/schemas/AsReleased'
          description: The orders that have been released in the open periods. Each is among the firm orders too.
        forecast_buckets:
          $ref: '#/components/schemas/ForecastBuckets'
          description: The spans of several periods that forecasts were given for.
        capacityOverrides:
          $ref: '#/components/schemas/Plant/properties/capacity_overrides'
        stockLimits:
          $ref: '#/components/schemas/Plant/properties/stock_limits'
        firmOrders:
          $ref: '#/components/schemas/Plant/properties/firm_orders'
        asClosed:
          $ref: '#/components/schemas/Plant/properties/as_closed'
        pinnedSequences:
          $ref: '#/components/schemas/Plant/properties/pinned_sequences'
        hourLimits:
          $ref: '#/components/schemas/Plant/properties/hour_limits'
        salesOrders:
          $ref: '#/components/schemas/Plant/properties/sales_orders'
        laterReceipts:
          $ref: '#/components/schemas/Plant/properties/later_receipts'
        datedDemand:
          $ref: '#/components/schemas/Plant/properties/dated_demand'
        actualsByRoute:
          $ref: '#/components/schemas/Plant/properties/actuals_by_route'
        asRun:
          $ref: '#/components/schemas/Plant/properties/as_run'
        asReleased:
          $ref: '#/components/schemas/Plant/properties/as_released'
        forecastBuckets:
          $ref: '#/components/schemas/Plant/properties/forecast_buckets'
      additionalProperties: false
    PlantPushed:
      type: object
      description: 'The data of `plant.pushed`: new tables for a plant, which is created if it does not exist. Its
        closed periods are kept, and so are its budget and actuals, except for values that the new tables state.
        If the tables still contain a closed period, they are out of date, and the plant keeps its horizon, stock,
        receipts and set-ups.'
      properties:
        plant:
          $ref: '#/components/schemas/Plant'
          description: The new tables.
        restart:
          $ref: '#/components/schemas/Flag'
          description: 'Reset the plant to these tables: discard its closed periods, budget, actuals and frozen
            orders.'
      additionalProperties: false
      required:
      - plant
      allOf:
      - required:
        - plant
        properties:
          plant:
            $ref: '#/components/schemas/Stated'
    ReceiptLine:
      type: object
      description: A delivery that is expected.
      properties:
        item:
          $ref: '#/components/schemas/Text'
          description: The item.
        period:
          $ref: '#/components/schemas/Text'
          description: The period of arrival. An overdue receipt counts in the first period, and one after the horizon
            is kept.
        quantity:
          $ref: '#/components/schemas/Number'
          description: Required. 0 deletes the receipts that the line replaces.
        order:
          $ref: '#/components/schemas/Text'
          description: The order's number.
        site:
          $ref: '#/components/schemas/Text'
          description: The item's site. Needed only if it is at more than one.
        expires:
          $ref: '#/components/schemas/Text'
          description: 'The last period of use, or a date. Default: the full shelf life from its arrival.'
      additionalProperties: false
      required:
      - item
      - period
      - quantity
      allOf:
      - required:
        - item
        properties:
          item:
            $ref: '#/components/schemas/Stated'
      - required:
        - period
        properties:
          period:
            $ref: '#/components/schemas/Stated'
      - required:
        - quantity
        properties:
          quantity:
            $ref: '#/components/schemas/Stated'
    Receipts:
      type: object
      description: Open purchase orders and work in process.
      properties:
        item:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The item.
        period:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The open period of arrival.
        quantity:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: How much arrives.
        order:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The order's number.
        expires:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: 'The last period of use, or a date. Default: "", for the full shelf life from its arrival.'
        due:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: Its own period or date, if that lies outside the horizon.
      additionalProperties: false
    ReceiptsRevised:
      type: object
      description: The data of `receipts.revised`.
      properties:
        lines:
          type: array
          items:
            $ref: '#/components/schemas/ReceiptLine'
          description: Lines with an order number replace that order's receipts of the item, in whatever period
            they were. Lines without one replace all the item's receipts in the period.
      additionalProperties: false
      required:
      - lines
      allOf:
      - required:
        - lines
        properties:
          lines:
            $ref: '#/components/schemas/Stated'
    ReleaseLine:
      type: object
      description: A released order.
      properties:
        item:
          $ref: '#/components/schemas/Text'
          description: The item.
        period:
          $ref: '#/components/schemas/Text'
          description: The open period of release.
        quantity:
          $ref: '#/components/schemas/Number'
          description: The quantity to start. Required, unless the line withdraws.
        order:
          $ref: '#/components/schemas/Text'
          description: The order's number, which becomes its id in every plan. A receipt with this number is the
            same order.
        site:
          $ref: '#/components/schemas/Text'
          description: The item's site. Needed only if it is at more than one.
        route:
          $ref: '#/components/schemas/Text'
          description: The route. Needed only if the item has several with names.
        withdraw:
          $ref: '#/components/schemas/Flag'
          description: Cancel the release, so that the optimiser may change the order.
      additionalProperties: false
      required:
      - item
      - period
      allOf:
      - required:
        - item
        properties:
          item:
            $ref: '#/components/schemas/Stated'
      - required:
        - period
        properties:
          period:
            $ref: '#/components/schemas/Stated'
      - anyOf:
        - required:
          - quantity
          properties:
            quantity:
              $ref: '#/components/schemas/Stated'
        - required:
          - withdraw
          properties:
            withdraw:
              $ref: '#/components/schemas/Stated'
    ReportFailed:
      type: object
      description: 'The data of `report.failed`: the plan''s reports could not be made. The plan itself is unaffected.'
      properties:
        plan_id:
          type: string
          description: The plan.
        revision:
          type: integer
          minimum: 0
          description: The revision of the plant that the plan is for.
        reason:
          type: string
          description: The reason for the failure.
    ReportReady:
      type: object
      description: 'The data of `report.ready`: a report on a plan can be fetched.'
      properties:
        plan_id:
          type: string
          description: The plan.
        report:
          type: string
          description: The report's name, such as "variance" or "weeks".
        revision:
          type: integer
          minimum: 0
          description: The revision of the plant that the plan is for.
        headline:
          type: object
          additionalProperties:
            type: number
          description: The report's main values, by name.
    Resources:
      type: object
      description: Machines and labour.
      properties:
        ids:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The identifier of each resource.
        kind:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: '"machine", the default, or "labour".'
        capacity:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Hours in a period. Default: NaN, for hours_per_day × count × working_days.'
        hours_per_day:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: Hours in a working day, of each machine or person.
        count:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'How many machines or people. Default: 1.'
        max_overtime:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The maximum overtime in a period, in hours. It may be infinite.
        overtime_cost:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The cost of an hour of overtime.
        idle_cost:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The cost of an hour of capacity left unused.
        min_utilization:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The share of capacity that should be used, from 0 to 1.
        carry_over:
          type: array
          items:
            $ref: '#/components/schemas/Flag'
          description: Whether a set-up lasts into the next period.
        initial_setup:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The item that it is set up for as the horizon opens. Default: -1, for none.'
        exclusive:
          type: array
          items:
            $ref: '#/components/schemas/Flag'
          description: Whether it makes only one item in a period.
        max_items:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The maximum number of items with orders in a period. Default: infinity, for any.'
        hoursPerDay:
          $ref: '#/components/schemas/Resources/properties/hours_per_day'
        maxOvertime:
          $ref: '#/components/schemas/Resources/properties/max_overtime'
        overtimeCost:
          $ref: '#/components/schemas/Resources/properties/overtime_cost'
        idleCost:
          $ref: '#/components/schemas/Resources/properties/idle_cost'
        minUtilization:
          $ref: '#/components/schemas/Resources/properties/min_utilization'
        carryOver:
          $ref: '#/components/schemas/Resources/properties/carry_over'
        initialSetup:
          $ref: '#/components/schemas/Resources/properties/initial_setup'
        maxItems:
          $ref: '#/components/schemas/Resources/properties/max_items'
      additionalProperties: false
    Routes:
      type: object
      description: 'The ways to get an item: lines, recipes and suppliers. NaN, the default, keeps the item''s own
        value.'
      properties:
        item:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The item.
        route:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The route's name.
        source:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: '"make" or "buy".'
        supplier:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: Whom it is bought from.
        priority:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The route with the lowest value is preferred. Default: 1.'
        valid_from:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The first period in which an order may be released.
        valid_to:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The last such period.
        lead_time:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Whole periods from release to arrival. Default: NaN.'
        lead_days:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Instead of lead_time: days to arrival. Default: NaN.'
        yields:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The share of an order that arrives. Default: NaN.'
        unit_cost:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The cost of a unit. Default: NaN.'
        imported_cost:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'A further cost of a unit, multiplied by the exchange_rate. Default: NaN.'
        setup_cost:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The cost of each run. Default: NaN.'
        min_lot:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The smallest order. Default: NaN.'
        lot_multiple:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'An order is a whole multiple of this. Default: NaN.'
        max_lot:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'The maximum quantity per set-up. Default: NaN.'
        validFrom:
          $ref: '#/components/schemas/Routes/properties/valid_from'
        validTo:
          $ref: '#/components/schemas/Routes/properties/valid_to'
        leadTime:
          $ref: '#/components/schemas/Routes/properties/lead_time'
        leadDays:
          $ref: '#/components/schemas/Routes/properties/lead_days'
        unitCost:
          $ref: '#/components/schemas/Routes/properties/unit_cost'
        importedCost:
          $ref: '#/components/schemas/Routes/properties/imported_cost'
        setupCost:
          $ref: '#/components/schemas/Routes/properties/setup_cost'
        minLot:
          $ref: '#/components/schemas/Routes/properties/min_lot'
        lotMultiple:
          $ref: '#/components/schemas/Routes/properties/lot_multiple'
        maxLot:
          $ref: '#/components/schemas/Routes/properties/max_lot'
      additionalProperties: false
    Routings:
      type: object
      description: 'The resources that each item needs: at most one row for an item, a route and a resource.'
      properties:
        item:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The item.
        resource:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The resource.
        hours_per_unit:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: Hours for each unit started.
        setup_hours:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: Hours for each set-up.
        setup_cost:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The cost of each set-up.
        route:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: 'The item''s route. Default: "", for each of its make routes.'
        setup_group:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: 'Items of one group share their set-up. Default: "", for a group of the item alone.'
        hours_per_lot:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: 'Instead of hours_per_unit: hours for one lot_multiple.'
        hoursPerUnit:
          $ref: '#/components/schemas/Routings/properties/hours_per_unit'
        setupHours:
          $ref: '#/components/schemas/Routings/properties/setup_hours'
        setupCost:
          $ref: '#/components/schemas/Routings/properties/setup_cost'
        setupGroup:
          $ref: '#/components/schemas/Routings/properties/setup_group'
        hoursPerLot:
          $ref: '#/components/schemas/Routings/properties/hours_per_lot'
      additionalProperties: false
    SalesOrderLine:
      type: object
      description: What a customer has ordered of an item.
      properties:
        item:
          $ref: '#/components/schemas/Text'
          description: The item.
        period:
          $ref: '#/components/schemas/Text'
          description: The period or the date in which it is due. It may be overdue, or after the horizon.
        quantity:
          $ref: '#/components/schemas/Number'
          description: Required. The total ordered, including the shipped quantity. 0 cancels the order.
        order:
          $ref: '#/components/schemas/Text'
          description: The order's number.
        site:
          $ref: '#/components/schemas/Text'
          description: The item's site. Needed only if it is at more than one.
        customer:
          $ref: '#/components/schemas/Text'
          description: Who ordered it.
        rush:
          $ref: '#/components/schemas/Flag'
          description: It ships before all other demand.
        shipped:
          $ref: '#/components/schemas/Number'
          description: 'How much had shipped before the first open period began. Default: what the closes have recorded.'
      additionalProperties: false
      required:
      - item
      - period
      - quantity
      allOf:
      - required:
        - item
        properties:
          item:
            $ref: '#/components/schemas/Stated'
      - required:
        - period
        properties:
          period:
            $ref: '#/components/schemas/Stated'
      - required:
        - quantity
        properties:
          quantity:
            $ref: '#/components/schemas/Stated'
    SalesOrders:
      type: object
      description: Customers' orders. They consume the forecast in demand.
      properties:
        item:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The item.
        period:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The open period in which it is due, or -1 if that is after the horizon.
        quantity:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: How much was ordered.
        order:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The order's number.
        customer:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: Who ordered it.
        rush:
          type: array
          items:
            $ref: '#/components/schemas/Flag'
          description: Whether it ships before all other demand.
        due:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: Its own period or date, if that is not the label of `period`.
        shipped:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: How much of it has shipped. That part still consumes the forecast.
        consumed:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: How much of the forecast of closed periods it has consumed.
        periods_late:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: How many closes it has been carried over.
        periodsLate:
          $ref: '#/components/schemas/SalesOrders/properties/periods_late'
      additionalProperties: false
    SalesOrdersRevised:
      type: object
      description: The data of `sales_orders.revised`. Customers' orders consume the forecast that `demand.revised`
        sets.
      properties:
        lines:
          type: array
          items:
            $ref: '#/components/schemas/SalesOrderLine'
          description: Lines with an order number replace that order's lines for the item, in whatever period they
            were. Lines without one replace all the item's orders in the period.
      additionalProperties: false
      required:
      - lines
      allOf:
      - required:
        - lines
        properties:
          lines:
            $ref: '#/components/schemas/Stated'
    ScenarioAdopted:
      type: object
      description: 'The data of `scenario.adopted`: applies a scenario''s changes to the live plant atomically.'
      properties:
        scenario_id:
          $ref: '#/components/schemas/Text'
          description: The scenario.
        scenarioId:
          $ref: '#/components/schemas/ScenarioAdopted/properties/scenario_id'
      additionalProperties: false
      allOf:
      - anyOf:
        - required:
          - scenario_id
          properties:
            scenario_id:
              $ref: '#/components/schemas/Stated'
        - required:
          - scenarioId
          properties:
            scenarioId:
              $ref: '#/components/schemas/Stated'
    SequencePinned:
      type: object
      description: 'The data of `sequence.pinned`: fixes the relative order of some runs, if they are planned.'
      properties:
        lines:
          type: array
          items:
            $ref: '#/components/schemas/PinLine'
          description: The lines for a resource and a period replace all that was pinned there. Other runs may come
            between them.
      additionalProperties: false
      required:
      - lines
      allOf:
      - required:
        - lines
        properties:
          lines:
            $ref: '#/components/schemas/Stated'
    Settings:
      type: object
      description: How a plant is planned.
      properties:
        name:
          $ref: '#/components/schemas/Text'
          description: The plant's display name.
        currency:
          $ref: '#/components/schemas/Text'
          description: The currency of every cost.
        method:
          $ref: '#/components/schemas/Text'
          description: The planning method, as in Options.
        seconds:
          $ref: '#/components/schemas/Number'
          description: The time limit, as in Options.
        frozen_periods:
          $ref: '#/components/schemas/Number'
          description: How many periods from the first keep their orders in a replan.
        change_cost:
          $ref: '#/components/schemas/Number'
          description: The charge for a changed order, as in Options.
        work_week:
          $ref: '#/components/schemas/Text'
          description: 'The days of work, such as Mon-Fri. Default: "", for every day.'
        consume_back:
          $ref: '#/components/schemas/Number'
          description: How many periods before its own bucket a sales order may consume.
        consume_ahead:
          $ref: '#/components/schemas/Number'
          description: How many periods after its own bucket a sales order may consume.
        demand_fence:
          $ref: '#/components/schemas/Number'
          description: The number of initial periods in which only sales orders count, and the forecast is ignored.
        roll_up_costs:
          $ref: '#/components/schemas/Flag'
          description: Whether holding_rate applies to the value of an item's components too.
        hard_safety_stock:
          $ref: '#/components/schemas/Flag'
          description: 'Whether safety stock with no penalty comes before sales that have a price. Default: its
            price is derived.'
        frozenPeriods:
          $ref: '#/components/schemas/Settings/properties/frozen_periods'
        changeCost:
          $ref: '#/components/schemas/Settings/properties/change_cost'
        workWeek:
          $ref: '#/components/schemas/Settings/properties/work_week'
        consumeBack:
          $ref: '#/components/schemas/Settings/properties/consume_back'
        consumeAhead:
          $ref: '#/components/schemas/Settings/properties/consume_ahead'
        demandFence:
          $ref: '#/components/schemas/Settings/properties/demand_fence'
        rollUpCosts:
          $ref: '#/components/schemas/Settings/properties/roll_up_costs'
        hardSafetyStock:
          $ref: '#/components/schemas/Settings/properties/hard_safety_stock'
      additionalProperties: false
    SetupLine:
      type: object
      description: What a resource is set up for.
      properties:
        resource:
          $ref: '#/components/schemas/Text'
          description: The resource.
        item:
          $ref: '#/components/schemas/Text'
          description: The item, or "" for none.
        site:
          $ref: '#/components/schemas/Text'
          description: The item's site. Needed only if it is at more than one.
      additionalProperties: false
      required:
      - resource
      allOf:
      - required:
        - resource
        properties:
          resource:
            $ref: '#/components/schemas/Stated'
    Shortfall:
      type: object
      description: A plan's shortfall by kind, the most severe first. Each is summed over periods.
      properties:
        rush_late:
          type: number
          description: Rush demand that is late.
        short:
          type: number
          description: Late ordinary demand that has no price, and components missing for firm orders.
        policy:
          type: number
          description: Stock outside its limits, and hours outside theirs.
    Stated:
      description: null and "" count as left out.
      not:
        enum:
        - null
        - ''
    StockBatches:
      type: object
      description: Batches on hand, in addition to opening_stock.
      properties:
        item:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The item.
        quantity:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: How much is on hand.
        expires:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: 'The last period of use, or a date. Default: "", for the full shelf life.'
        batch:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The batch's number.
      additionalProperties: false
    StockCounted:
      type: object
      description: 'The data of `stock.counted`: sets the stock with which the first open period began.'
      properties:
        lines:
          type: array
          items:
            $ref: '#/components/schemas/StockLine'
          description: 'An item''s lines are summed to give its total stock. If none names a batch or an expiry,
            its batches are corrected to the total: any deficit is taken from the batches that expire first.'
      additionalProperties: false
      required:
      - lines
      allOf:
      - required:
        - lines
        properties:
          lines:
            $ref: '#/components/schemas/Stated'
    StockLimits:
      type: object
      description: Limits on stock in single periods. NaN, the default, keeps the item's own value.
      properties:
        item:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The item.
        period:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The open period.
        safety_stock:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: Stock to keep at the end of the period.
        max_stock:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The maximum closing stock.
        max_cover_weeks:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The maximum closing stock, in weeks of the demand that follows.
        safetyStock:
          $ref: '#/components/schemas/StockLimits/properties/safety_stock'
        maxStock:
          $ref: '#/components/schemas/StockLimits/properties/max_stock'
        maxCoverWeeks:
          $ref: '#/components/schemas/StockLimits/properties/max_cover_weeks'
      additionalProperties: false
    StockLine:
      type: object
      description: The stock of an item.
      properties:
        item:
          $ref: '#/components/schemas/Text'
          description: The item.
        quantity:
          $ref: '#/components/schemas/Number'
          description: Required. A negative quantity is owed to customers.
        period:
          $ref: '#/components/schemas/Text'
          description: If given, it must be the first open period. This prevents a count that arrives after a close
            from being applied to the wrong period.
        site:
          $ref: '#/components/schemas/Text'
          description: The item's site. Needed only if it is at more than one.
        expires:
          $ref: '#/components/schemas/Text'
          description: The last period of use, or a date.
        batch:
          $ref: '#/components/schemas/Text'
          description: The batch's number.
        opening_stock:
          $ref: '#/components/schemas/StockLine/properties/quantity'
        openingStock:
          $ref: '#/components/schemas/StockLine/properties/quantity'
      additionalProperties: false
      required:
      - item
      allOf:
      - required:
        - item
        properties:
          item:
            $ref: '#/components/schemas/Stated'
      - anyOf:
        - required:
          - quantity
          properties:
            quantity:
              $ref: '#/components/schemas/Stated'
        - required:
          - opening_stock
          properties:
            opening_stock:
              $ref: '#/components/schemas/Stated'
        - required:
          - openingStock
          properties:
            openingStock:
              $ref: '#/components/schemas/Stated'
    Stores:
      type: object
      description: Stores, whose capacity the items in them share.
      properties:
        ids:
          type: array
          items:
            $ref: '#/components/schemas/Text'
          description: The store's name.
        capacity:
          type: array
          items:
            $ref: '#/components/schemas/Number'
          description: The capacity for closing stock × space.
      additionalProperties: false
    Text:
      type:
      - string
      - number
      - 'null'
