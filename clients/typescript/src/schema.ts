// Generated from the OpenAPI document by `npm run generate`. Do not edit.

export type paths = Record<string, never>;
export type webhooks = Record<string, never>;
export interface components {
    schemas: {
        /**
         * AB
         * @description Null: treatment changes no unit's outcome.
         *
         *     The score is the log wealth of accounts that bet on each unit's arm. A bet is in proportion to
         *     the unit's outcome less its prediction from earlier rows. The open account never stops. With a
         *     `deadline`, nine tenths of the weight go to accounts that aim to reject by then. The score is
         *     held below that of a t statistic, corrected for skew.
         *
         *     The two-sided test without a margin is exact, at any size, split, tail or drift. Whatever
         *     concerns means is asymptotic: the direction, intervals, one-sided tests and margins. It assumes
         *     that the declared split is true, and that each unit is sent once, with its final outcome, in an
         *     order that does not depend on its arm.
         */
        AB: {
            /** Above */
            above?: number | null;
            /**
             * Allocation
             * @default {}
             */
            allocation?: {
                [key: string]: number;
            };
            /**
             * Alternative
             * @default two_sided
             * @enum {string}
             */
            alternative?: "two_sided" | "greater" | "less";
            /**
             * Binary
             * @description Every outcome is known to be 0 or 1.
             * @default false
             */
            binary?: boolean;
            /** Cap */
            cap?: number | null;
            /**
             * Control
             * @default control
             */
            control?: string;
            /** Covariate */
            covariate?: string | null;
            /**
             * Deadline
             * @description A number of rows, a date, a duration such as "14d", or "all".
             */
            deadline?: number | string | null;
            /** Denominator */
            denominator?: string | null;
            /** Floor */
            floor?: number | null;
            /**
             * @description discriminator enum property added by openapi-typescript
             * @enum {string}
             */
            kind: "ab";
            /**
             * Margin
             * @default 0
             */
            margin?: number;
            /**
             * Planned N
             * @description Rows of the two arms. Null takes them from the deadline.
             * @default 25000
             */
            planned_n?: number | null;
            /**
             * Relative Margin
             * @description A margin as a share of control's mean, such as -0.02.
             * @default 0
             */
            relative_margin?: number;
            /**
             * Treatment
             * @default treatment
             */
            treatment?: string;
        };
        /**
         * ABSummary
         * @description Null: the arms' means differ by `margin`. Each row holds the totals of all units so far.
         *
         *     With n units in all, the score is the normal mixture of s = n(m₁ - m₀), whose variance is
         *     v = max(A, (A + 2B)/3): A = n²(σ₀²/n₀ + σ₁²/n₁), and B is the same with the variance of all
         *     units together for both arms. There is none until each arm has 100 units and v > 0.
         *
         *     Everything is asymptotic. It assumes independent units whose outcomes are final, and a split
         *     that never changes: under a ramp, drift looks like an effect.
         */
        ABSummary: {
            /**
             * Allocation
             * @default {}
             */
            allocation?: {
                [key: string]: number;
            };
            /**
             * Alternative
             * @default two_sided
             * @enum {string}
             */
            alternative?: "two_sided" | "greater" | "less";
            /**
             * Control
             * @default control
             */
            control?: string;
            /**
             * @description discriminator enum property added by openapi-typescript
             * @enum {string}
             */
            kind: "ab_summary";
            /**
             * Margin
             * @default 0
             */
            margin?: number;
            /**
             * Planned N
             * @default 25000
             */
            planned_n?: number;
            /**
             * Treatment
             * @default treatment
             */
            treatment?: string;
        };
        /** Access */
        Access: {
            /** Scope */
            scope: string;
        };
        /**
         * AllocationChange
         * @description The split for first exposures from a time on.
         */
        AllocationChange: {
            /**
             * Allocation
             * @description A weight for each arm, which may be 0. Null ends enrolment.
             */
            allocation: {
                [key: string]: number;
            } | null;
            /** From */
            from: string;
        };
        /** AllocationItem */
        AllocationItem: {
            /** Allocation */
            allocation: {
                [key: string]: number;
            } | null;
            /**
             * From
             * Format: date-time
             */
            from: string;
        };
        /**
         * Anchored
         * @description Spends `share` of the budget at the stream's own alpha, and the rest on a tail with ρ = 1.
         *
         *     It rejects almost as early as the bare test. In return M is 0 until then, and a much smaller
         *     alpha is reached later than with `log_corrected`. With `family_size` K, the one anchor becomes
         *     the K values of M that the e-BH procedure looks at.
         */
        Anchored: {
            /**
             * Family Size
             * @default 1
             */
            family_size?: number;
            /**
             * @description discriminator enum property added by openapi-typescript
             * @enum {string}
             */
            kind: "anchored";
            /**
             * Share
             * @default 0.9
             */
            share?: number;
        };
        /** Arm */
        Arm: {
            /** Mean */
            mean: number | null;
            /** N */
            n: number;
        };
        /** ArmRecommendation */
        ArmRecommendation: {
            /**
             * Action
             * @enum {string}
             */
            action: "broken" | "ship" | "review" | "continue" | "inconclusive" | "no_gain" | "roll_back" | (string & {});
            /** Reasons */
            reasons: components["schemas"]["Reason"][];
        };
        /** ArmUnits */
        ArmUnits: {
            /** Exposed */
            exposed: number;
            /** In Two Arms */
            in_two_arms: number;
            /** Late */
            late: number;
        };
        /**
         * Bernoulli
         * @description Null: each value is 1 with probability `rate`, whatever came before, and otherwise 0.
         *
         *     The score is the log likelihood ratio to `rate` + `effect`. Without an effect it is that to a
         *     Beta mixture with mean `rate` and the weight of `planned_n`/10 values, cut at `rate` when
         *     one-sided. A one-sided null includes every rate on the other side. The test and its interval
         *     are exact, and the mixture's score grows at KL(true rate ‖ `rate`).
         */
        Bernoulli: {
            /**
             * Alternative
             * @default two_sided
             * @enum {string}
             */
            alternative?: "two_sided" | "greater" | "less";
            /** Effect */
            effect?: number | null;
            /**
             * @description discriminator enum property added by openapi-typescript
             * @enum {string}
             */
            kind: "bernoulli";
            /**
             * Planned N
             * @default 1000
             */
            planned_n?: number;
            /** Rate */
            rate: number;
        };
        /**
         * BlackBox
         * @description Null: the caller's, and so is the guarantee: level k ever fires with probability ≤ α_k.
         *
         *     A row says that the levels `fired` fired at the caller's time `t`. The tests need no score and
         *     need not be nested, and rows may come in any order. A level's first report stands. This class
         *     only keeps the reports, at most 10,000 levels; `BlackBoxEngine` weighs them.
         */
        BlackBox: {
            /**
             * @description discriminator enum property added by openapi-typescript
             * @enum {string}
             */
            kind: "black_box";
        };
        /**
         * Bounded
         * @description Null: each value, whatever came before, lies in [`low`, `high`] and has the mean `mean`.
         *
         *     The score is the log of a weighted average of the wealths Π(1 + λ(y - mean)) of fixed bets λ.
         *     A bet's stake is the share of its wealth that the worst value would lose. The stakes are a
         *     third apart in log odds, with four more towards 1, and those too small to matter by `planned_n`
         *     weigh less. A one-sided test bets one way, and its null includes every mean on the other side.
         *
         *     The test and its interval are exact for any distribution on the range. The score grows at 0.97
         *     or more of KL_inf, unless the best stake is below the smallest on the grid.
         */
        Bounded: {
            /**
             * Alternative
             * @default two_sided
             * @enum {string}
             */
            alternative?: "two_sided" | "greater" | "less";
            /**
             * High
             * @default 1
             */
            high?: number;
            /**
             * @description discriminator enum property added by openapi-typescript
             * @enum {string}
             */
            kind: "bounded";
            /**
             * Low
             * @default 0
             */
            low?: number;
            /** Mean */
            mean: number;
            /**
             * Planned N
             * @default 1000
             */
            planned_n?: number;
        };
        /**
         * Change
         * @description A moment at which the action of an arm or of the whole test changed.
         */
        Change: {
            /**
             * Action
             * @enum {string}
             */
            action: "broken" | "ship" | "review" | "continue" | "inconclusive" | "no_gain" | "roll_back" | (string & {});
            /** At */
            at: string | null;
            /**
             * Cause
             * @enum {string}
             */
            cause: "rows" | "close" | "feed" | "revision" | (string & {});
            /** Changed */
            changed: {
                [key: string]: "broken" | "ship" | "review" | "continue" | "inconclusive" | "no_gain" | "roll_back";
            };
            /** T */
            t: number;
        };
        /**
         * ChangeRequest
         * @description The fields to change. One that is left out stays, and null clears one.
         */
        ChangeRequest: {
            /**
             * Deadline
             * @description A number of rows, a date or a duration.
             * @default null
             */
            deadline?: number | string | null;
            /**
             * Hypothesis
             * @default null
             */
            hypothesis?: string | null;
            /**
             * Owner
             * @default null
             */
            owner?: string | null;
            /**
             * Tags
             * @default null
             */
            tags?: string[] | null;
            /**
             * Title
             * @default null
             */
            title?: string | null;
        };
        /**
         * Check
         * @description One check on the data. A failed one holds any advice that rests on its metric.
         */
        Check: {
            /**
             * Code
             * @enum {string}
             */
            code: "split_alarm" | "repeated_units" | "units_in_two_arms" | "id_conflicts" | "skipped_rows" | "field_unmatched" | "events_left_out" | "late_events" | "links_differ" | "source_unavailable" | "rows_depend_on_arm" | "metric_shifted" | "margin_too_wide" | "revising" | "edited" | "carried_over" | (string & {});
            /** Message */
            message: string;
            /** Metric */
            metric: string | null;
            /** Plain */
            plain?: string;
            /**
             * Status
             * @enum {string}
             */
            status: "passed" | "failed" | "not_yet" | (string & {});
        };
        /** CloseRequest */
        CloseRequest: {
            /** @default null */
            decision?: components["schemas"]["DecisionRequest"] | null;
        };
        /**
         * Closing
         * @description The decision with which a test was closed, beside the advice of that moment.
         */
        Closing: {
            /**
             * Action
             * @enum {string}
             */
            action: "ship" | "roll_back" | "no_gain" | "inconclusive" | "broken" | (string & {});
            advice: components["schemas"]["Recommendation"] | null;
            /** Arm */
            arm: string | null;
            /**
             * At
             * Format: date-time
             */
            at: string;
            /**
             * By
             * @description The key's name, or else its id.
             */
            by: string | null;
            /** Note */
            note: string | null;
        };
        /** ColumnItem */
        ColumnItem: {
            /** Name */
            name: string;
            /** Type */
            type: string;
        };
        /** ColumnPreview */
        ColumnPreview: {
            /** Arms */
            arms: components["schemas"]["ValueCount"][] | null;
            /** Control */
            control: string | null;
            /** Empty */
            empty: number;
            /** Name */
            name: string;
            /**
             * Type
             * @enum {string}
             */
            type: "number" | "time" | "text" | (string & {});
            /** Values */
            values: components["schemas"]["ValueCount"][] | null;
        };
        /**
         * Comparison
         * @description One treatment arm against control on one metric. `t` counts their rows that have it.
         */
        Comparison: {
            /** Added Later */
            added_later?: boolean;
            /** Alpha */
            alpha: number;
            /** Arm */
            arm: string;
            /** Arms */
            arms: {
                [key: string]: components["schemas"]["Arm"];
            };
            /** Base E Value */
            base_e_value: number | null;
            /** Binary */
            binary: boolean;
            /** Confidence */
            confidence: number;
            deadline: components["schemas"]["Deadline"] | null;
            /** Discovered */
            discovered: boolean;
            /** Discovered At */
            discovered_at: number | null;
            discovery: components["schemas"]["Decision"] | null;
            /** E Value */
            e_value: number | null;
            effect: components["schemas"]["Effect"] | null;
            figure: components["schemas"]["Figure"] | null;
            guarantee: components["schemas"]["Guarantee"];
            harm: components["schemas"]["Harm"] | null;
            /** Headline */
            headline: string;
            /** Index */
            index: number;
            /** Label */
            label: string;
            /** Log E Value */
            log_e_value: number | null;
            /** Metric */
            metric: string;
            /** Progress */
            progress: number;
            /**
             * Role
             * @enum {string}
             */
            role: "goal" | "guardrail" | "info" | (string & {});
            /** Running Max */
            running_max: number;
            /** Safe As Rare At */
            safe_as_rare_at: number | null;
            /** Score */
            score: number | null;
            /** Segment */
            segment: {
                [key: string]: string;
            } | null;
            /** Since Then */
            since_then: "faded" | "reversed" | null | (string & {});
            /** Summary */
            summary: string;
            /** T */
            t: number;
            /** Threshold */
            threshold: number | null;
            /**
             * Verdict
             * @enum {string}
             */
            verdict: "warming_up" | "undecided" | "better" | "worse" | "different" | "safe" | "harmed" | "suspect" | (string & {});
            /** Warnings */
            warnings: components["schemas"]["DataWarning"][];
        };
        /**
         * Completion
         * @description The sender's word that all events before a time have been sent.
         */
        Completion: {
            /** Through */
            through: string;
        };
        /**
         * Condition
         * @description What a property must be, where that is more than equal to a value.
         */
        Condition: {
            /** Contains */
            contains?: string | null;
            /** Gt */
            gt?: number | null;
            /** Gte */
            gte?: number | null;
            /** Lt */
            lt?: number | null;
            /** Lte */
            lte?: number | null;
            /** Not */
            not?: string | boolean | number | (string | boolean | number)[] | null;
        };
        /**
         * CopiedFrom
         * @description The test that a copy was made from.
         */
        CopiedFrom: {
            /**
             * At
             * Format: date-time
             */
            at: string;
            /** Id */
            id: string;
            /** Through */
            through: number;
            /** Without */
            without: number;
        };
        /**
         * CopyRequest
         * @description The name of a copy, and which of the original's rows it has.
         */
        CopyRequest: {
            /**
             * Id
             * @description The copy's id.
             */
            id: string;
            /**
             * Through
             * @description Keep the rows up to this `t` of the original. By default, all.
             * @default null
             */
            through?: number | null;
            /**
             * Without
             * @description Leave out the rows that have these ids.
             * @default []
             */
            without?: (string | number)[];
        };
        /**
         * Custom
         * @description Your own levels, in falling order of alpha. M is bounded, so ρ = 0.
         */
        Custom: {
            /**
             * @description discriminator enum property added by openapi-typescript
             * @enum {string}
             */
            kind: "custom";
            /** Levels */
            levels: components["schemas"]["Level"][];
        };
        /**
         * DataWarning
         * @description A warning, with a code for programs and a message for people.
         */
        DataWarning: {
            /** Code */
            code: string;
            /** Message */
            message: string;
        };
        /**
         * Deadline
         * @description The row by which a test spends most of its alpha. Rows are still taken after it.
         */
        Deadline: {
            effect: components["schemas"]["Effect"] | null;
            /** N */
            n: number | null;
            /** Reached */
            reached: boolean;
        };
        /**
         * DeadlinePlan
         * @description The deadline by which a test has the power asked for. It may be read after every row.
         */
        DeadlinePlan: {
            /** Config */
            config: {
                [key: string]: unknown;
            };
            /** Date */
            date: string | null;
            /** Days */
            days: number | null;
            /** Duration */
            duration: string | null;
            /** Mean N */
            mean_n: number;
            /** N */
            n: number;
        };
        /**
         * Decision
         * @description The moment of the rejection. It never changes.
         */
        Decision: {
            /** At */
            at: string | null;
            /** Direction */
            direction: "greater" | "less" | null | (string & {});
            effect: components["schemas"]["Effect"] | null;
            /** T */
            t: number;
        };
        /**
         * DecisionRequest
         * @description What the team chose to do, whatever the advice was.
         */
        DecisionRequest: {
            /**
             * Action
             * @enum {string}
             */
            action: "ship" | "roll_back" | "no_gain" | "inconclusive" | "broken";
            /**
             * Arm
             * @description Needed to ship one of several arms.
             * @default null
             */
            arm?: string | null;
            /**
             * Note
             * @default null
             */
            note?: string | null;
        };
        /**
         * Deletion
         * @description How many events were deleted, or in a dry run would be.
         */
        Deletion: {
            /** Dry Run */
            dry_run: boolean;
            /** Events */
            events: number;
        };
        /**
         * DeletionRequest
         * @description The events to delete: those that meet all that is given. `to` is outside the range.
         */
        DeletionRequest: {
            /**
             * Dry Run
             * @default false
             */
            dry_run?: boolean;
            /**
             * Event
             * @default null
             */
            event?: string | null;
            /**
             * Experiment
             * @default null
             */
            experiment?: string | null;
            /**
             * From
             * @default null
             */
            from?: string | null;
            /**
             * Ids
             * @default null
             */
            ids?: (string | number)[] | null;
            /**
             * To
             * @default null
             */
            to?: string | null;
        };
        /**
         * DeliveryItem
         * @description One message to one webhook.
         */
        DeliveryItem: {
            /** Attempts */
            attempts: number;
            /**
             * Created At
             * Format: date-time
             */
            created_at: string;
            /** Error */
            error: string | null;
            /** Last Attempt At */
            last_attempt_at: string | null;
            /** N */
            n: number;
            /** Next Attempt At */
            next_attempt_at: string | null;
            /** Response Status */
            response_status: number | null;
            /**
             * Status
             * @enum {string}
             */
            status: "pending" | "delivered" | "failed" | "superseded" | (string & {});
            /**
             * Subject
             * @description The `kind` and `id` of the test it is about.
             */
            subject: {
                [key: string]: string;
            } | null;
            /** Type */
            type: string;
        };
        /** DeliveryPage */
        DeliveryPage: {
            /** Items */
            items: components["schemas"]["DeliveryItem"][];
            /**
             * Next
             * @description Pass it as `after` for more; null at the end.
             */
            next: string | null;
        };
        /**
         * Duration
         * @description How long a test takes.
         */
        Duration: {
            /** Days */
            days: number | null;
            /** N */
            n: number;
        };
        /**
         * Dyadic
         * @description α_k = 2^-k with weight 1. M counts the fired levels, so it grows only linearly (ρ = 0).
         */
        Dyadic: {
            /**
             * @description discriminator enum property added by openapi-typescript
             * @enum {string}
             */
            kind: "dyadic";
        };
        /**
         * Edit
         * @description One change of the configuration, the split or the deadline.
         */
        Edit: {
            /**
             * At
             * Format: date-time
             */
            at: string;
            /** By */
            by: string | null;
            /** Changes */
            changes: {
                [key: string]: unknown;
            };
            /**
             * Effect
             * @enum {string}
             */
            effect: "none" | "review" | (string & {});
        };
        /**
         * Effect
         * @description Treatment minus control, or a sample's mean minus the null's.
         */
        Effect: {
            /** Adjusted For */
            adjusted_for?: "ramp" | "covariate" | null | (string & {});
            /** Estimate */
            estimate: number | null;
            /** Level */
            level: number;
            /** Lower */
            lower: number | null;
            observed?: components["schemas"]["Observed"];
            relative: components["schemas"]["Interval"] | null;
            /** Upper */
            upper: number | null;
        };
        /**
         * Erasure
         * @description An erasure, and what it has removed so far.
         */
        Erasure: {
            /** Events */
            events: number;
            /** Id */
            id: string;
            /** Rows */
            rows: number;
            /**
             * Status
             * @enum {string}
             */
            status: "running" | "done" | (string & {});
            /** Units */
            units: number;
        };
        /**
         * ErasureRequest
         * @description The ids of units to erase: those of events, anonymous ones, or those of posted rows.
         */
        ErasureRequest: {
            /** Units */
            units: (string | number)[];
        };
        /**
         * EventField
         * @description One number for each unit, from its events in a window after or before its first exposure.
         */
        EventField: {
            /**
             * After
             * @description Another field. Only events from its first event on count.
             */
            after?: string | null;
            /**
             * Aggregate
             * @enum {string}
             */
            aggregate: "any" | "count" | "days" | "distinct" | "sum" | "max" | "min" | "mean" | "first" | "last";
            /**
             * Delay
             * @description From the exposure to the window's start.
             */
            delay?: string | null;
            /** Event */
            event: string;
            /**
             * Lookback
             * @description A window that ends at the exposure.
             */
            lookback?: string | null;
            /**
             * May Be Absent
             * @description Its event may never have happened, and its property may be missing.
             * @default false
             */
            may_be_absent?: boolean;
            /**
             * Once Per
             * @description A property. Of a unit's events that share its value, the first counts.
             */
            once_per?: string | null;
            /**
             * Property
             * @description For all but `any`, `count` and `days`.
             */
            property?: string | null;
            /**
             * Where
             * @description A value, a list of values or a condition, by property.
             * @default {}
             */
            where?: {
                [key: string]: (string | boolean | number | (string | boolean | number)[]) | components["schemas"]["Condition"];
            };
            /** Window */
            window?: string | null;
        };
        /** EventName */
        EventName: {
            /** Count */
            count: number;
            /**
             * Last Time
             * Format: date-time
             */
            last_time: string;
            /** Name */
            name: string;
            /** Properties */
            properties: {
                [key: string]: number;
            };
        };
        /**
         * EventNames
         * @description The names that events and exposures have carried.
         */
        EventNames: {
            /** Events */
            events: components["schemas"]["EventName"][];
            /** Experiments */
            experiments: components["schemas"]["ExperimentName"][];
        };
        /**
         * EventReceipt
         * @description What became of some events.
         */
        EventReceipt: {
            /**
             * Accepted
             * @description Events that were stored.
             */
            accepted: number;
            /**
             * Duplicates
             * @description Events that came before.
             */
            duplicates: number;
            /**
             * Problems
             * @description Why, for the first skipped ones.
             */
            problems: components["schemas"]["ProblemItem"][];
            /**
             * Replaced
             * @description Events whose id came before with other content.
             */
            replaced: number;
            /**
             * Skipped
             * @description Events that were left out.
             */
            skipped: number;
            /** Warnings */
            warnings: components["schemas"]["DataWarning"][];
        };
        /**
         * EventsConfig
         * @description Which exposures enrol a unit, how long events may take, and how each field is made.
         */
        EventsConfig: {
            /**
             * Allocations
             * @description Changes of the split, such as a ramp.
             * @default []
             */
            allocations?: components["schemas"]["AllocationChange"][];
            /**
             * Assigned By
             * @description What was randomised: `unit`, `anonymous_id`, or a property.
             * @default unit
             */
            assigned_by?: ("unit" | "anonymous_id") | string;
            /**
             * Experiment
             * @description The name that exposures carry, if not the experiment's id.
             */
            experiment?: string | null;
            exposure?: components["schemas"]["Exposure"];
            /** Fields */
            fields: {
                [key: string]: components["schemas"]["EventField"] | components["schemas"]["FieldSum"];
            };
            /**
             * From
             * @description Exposures before this time are ignored.
             */
            from?: string | null;
            /**
             * Grace
             * @description How long before an exposure its windows start.
             * @default 10s
             */
            grace?: string;
            /**
             * Lateness
             * @description How long events may take to arrive. With null, only `complete` scores.
             * @default 1h
             */
            lateness?: string | null;
            /**
             * Refresh
             * @description How often the source is asked.
             * @default 1h
             */
            refresh?: string;
            /**
             * Source
             * @description A warehouse to read, in place of the log.
             */
            source?: string | null;
            /**
             * Tables
             * @description The source's tables of exposures and outcomes.
             * @default {}
             */
            tables?: {
                [key: string]: components["schemas"]["SourceTable"];
            };
        };
        /**
         * EventsOfNewExperiment
         * @description As `EventsConfig`, but saved metrics may bring all the fields.
         */
        EventsOfNewExperiment: {
            /**
             * Allocations
             * @description Changes of the split, such as a ramp.
             * @default []
             */
            allocations?: components["schemas"]["AllocationChange"][];
            /**
             * Assigned By
             * @description What was randomised: `unit`, `anonymous_id`, or a property.
             * @default unit
             */
            assigned_by?: ("unit" | "anonymous_id") | string;
            /**
             * Experiment
             * @description The name that exposures carry, if not the experiment's id.
             * @default null
             */
            experiment?: string | null;
            exposure?: components["schemas"]["Exposure"];
            /**
             * Fields
             * @default {}
             */
            fields?: {
                [key: string]: components["schemas"]["EventField"] | components["schemas"]["FieldSum"];
            };
            /**
             * From
             * @description Exposures before this time are ignored.
             * @default null
             */
            from?: string | null;
            /**
             * Grace
             * @description How long before an exposure its windows start.
             * @default 10s
             */
            grace?: string;
            /**
             * Lateness
             * @description How long events may take to arrive. With null, only `complete` scores.
             * @default 1h
             */
            lateness?: string | null;
            /**
             * Refresh
             * @description How often the source is asked.
             * @default 1h
             */
            refresh?: string;
            /**
             * Source
             * @description A warehouse to read, in place of the log.
             * @default null
             */
            source?: string | null;
            /**
             * Tables
             * @description The source's tables of exposures and outcomes.
             * @default {}
             */
            tables?: {
                [key: string]: components["schemas"]["SourceTable"];
            };
        };
        /**
         * EventsView
         * @description How an experiment's events stand.
         */
        EventsView: {
            /** Allocations */
            allocations: components["schemas"]["AllocationItem"][];
            /** Arms */
            arms: {
                [key: string]: components["schemas"]["ArmUnits"];
            };
            /** Experiment */
            experiment: string;
            /** Last Event At */
            last_event_at: string | null;
            /** Late Events */
            late_events: number;
            /** Metrics */
            metrics: {
                [key: string]: components["schemas"]["MetricUnits"];
            };
            /** So Far */
            so_far: {
                [key: string]: components["schemas"]["SoFar"];
            };
            source?: components["schemas"]["SourceView"];
        };
        /**
         * ExperimentChange
         * @description With events, any other part of the configuration too, as a JSON merge patch.
         */
        ExperimentChange: {
            /**
             * Deadline
             * @description A number of rows, a date or a duration.
             * @default null
             */
            deadline?: number | string | null;
            /**
             * Hypothesis
             * @default null
             */
            hypothesis?: string | null;
            /**
             * Owner
             * @default null
             */
            owner?: string | null;
            /**
             * Tags
             * @default null
             */
            tags?: string[] | null;
            /**
             * Title
             * @default null
             */
            title?: string | null;
        } & {
            [key: string]: unknown;
        };
        /**
         * ExperimentConfig
         * @description Each treatment arm against control on each metric, with one correction over them all.
         */
        ExperimentConfig: {
            /**
             * Allocation
             * @default {
             *       "control": 1,
             *       "treatment": 1
             *     }
             */
            allocation?: {
                [key: string]: number;
            };
            /**
             * Alpha
             * @default 0.05
             */
            alpha?: number;
            /**
             * Control
             * @default control
             */
            control?: string;
            /**
             * Correction
             * @default fwer
             * @enum {string}
             */
            correction?: "fwer" | "fdr" | "none";
            /**
             * Deadline
             * @description Rows of all arms together, a date, a duration such as "14d", or "all".
             */
            deadline?: number | string | null;
            /** @description Makes the rows from events. */
            events?: components["schemas"]["EventsConfig"] | null;
            /**
             * Method Version
             * @description Follows from the kind of test, so leave it out.
             * @default 2
             * @enum {integer}
             */
            method_version?: 1 | 2;
            /** Metrics */
            metrics: components["schemas"]["Metric"][];
            /**
             * Not Before
             * @description How long the rows must span before `ship`, such as "7d".
             */
            not_before?: string | null;
            /**
             * Require Ids
             * @description Refuse rows that have no id, so that no unit can count twice.
             * @default false
             */
            require_ids?: boolean;
            /**
             * Segments
             * @description For fields fixed before assignment, the values to compare each goal in.
             * @default {}
             */
            segments?: {
                [key: string]: string[];
            };
        };
        /** ExperimentName */
        ExperimentName: {
            /** Arms */
            arms: {
                [key: string]: number;
            };
            /** Count */
            count: number;
            /**
             * Last Time
             * Format: date-time
             */
            last_time: string;
            /** Name */
            name: string;
        };
        /** ExperimentPage */
        ExperimentPage: {
            /**
             * Counts
             * @description How many recommend each action for any arm, on all pages.
             */
            counts: {
                [key: string]: number;
            };
            /** Items */
            items: components["schemas"]["ExperimentState"][];
            /**
             * Next
             * @description Pass it as `after` for more; null at the end.
             */
            next: string | null;
        };
        /**
         * ExperimentReceipt
         * @description What became of some observations, and the state just after them.
         */
        ExperimentReceipt: {
            /**
             * Accepted
             * @description Rows that were stored and scored.
             */
            accepted: number;
            /**
             * Conflicts
             * @description Rows whose id came before, with another row.
             */
            conflicts: number;
            /**
             * Duplicates
             * @description Rows whose id came before, with the same row.
             */
            duplicates: number;
            experiment: components["schemas"]["ExperimentState"];
            /**
             * Problems
             * @description Why, for the first skipped rows.
             */
            problems: components["schemas"]["ProblemItem"][];
            /**
             * Skipped
             * @description Rows that were left out.
             */
            skipped: number;
            /** Warnings */
            warnings: components["schemas"]["DataWarning"][];
        };
        /**
         * ExperimentState
         * @description How an experiment stands.
         */
        ExperimentState: {
            /** Checks */
            checks: components["schemas"]["Check"][];
            /** Closed */
            closed: boolean;
            closing: components["schemas"]["Closing"] | null;
            /** Comparisons */
            comparisons: components["schemas"]["Comparison"][];
            config: components["schemas"]["ExperimentConfig"];
            copied_from: components["schemas"]["CopiedFrom"] | null;
            /** Counts */
            counts: {
                [key: string]: number;
            };
            /**
             * Created At
             * Format: date-time
             */
            created_at: string;
            deadline: components["schemas"]["WholeDeadline"] | null;
            events?: components["schemas"]["EventsView"];
            feed: components["schemas"]["FeedView"];
            /** Finding */
            finding: string;
            /** Headline */
            headline: string;
            /** Hypothesis */
            hypothesis: string | null;
            /** Id */
            id: string;
            /** Owner */
            owner: string | null;
            recommendation: components["schemas"]["Recommendation"];
            /** Revising */
            revising?: boolean;
            /** Revision */
            revision?: number;
            split: components["schemas"]["Split"];
            /** Summary */
            summary: string;
            /** T */
            t: number;
            /** Tags */
            tags: string[];
            /** Title */
            title: string | null;
            /** Warnings */
            warnings: components["schemas"]["DataWarning"][];
        };
        /**
         * Exposure
         * @description The events that enrol a unit, if not those called `exposure`. They need an `arm`.
         */
        Exposure: {
            /**
             * Event
             * @default exposure
             */
            event?: string;
            /**
             * Where
             * @description A value, a list of values or a condition, by property.
             * @default {}
             */
            where?: {
                [key: string]: (string | boolean | number | (string | boolean | number)[]) | components["schemas"]["Condition"];
            };
        };
        /**
         * External
         * @description Null: the caller's, and so is the guarantee.
         *
         *     Each value is the present one of a single e-process over all the data so far, its log, or an
         *     always-valid p-value. It is never a fresh e-value or an ordinary p-value for each batch: the
         *     largest of many of those raises false alarms. A row's `t` counts the caller's observations so
         *     far and cannot fall; without it, the row counts as one more.
         */
        External: {
            /**
             * @description discriminator enum property added by openapi-typescript
             * @enum {string}
             */
            kind: "external";
            /**
             * Scale
             * @default e_value
             * @enum {string}
             */
            scale?: "e_value" | "log_e_value" | "p_value";
        };
        /**
         * FeedProblem
         * @description A reason for which rows were skipped, and the first such row of the latest request.
         */
        FeedProblem: {
            /** Field */
            field?: string;
            /** Line */
            line?: number;
            /** Message */
            message: string;
            /** Row */
            row?: number;
        };
        /**
         * FeedView
         * @description What became of the rows that were sent. A request of only duplicates is not counted.
         */
        FeedView: {
            /** Accepted */
            accepted: number;
            /** Conflicts */
            conflicts: number;
            /** Duplicates */
            duplicates: number;
            /** First File */
            first_file: {
                [key: string]: string;
            } | null;
            latest: components["schemas"]["TroubledRequest"] | null;
            /** Problems */
            problems: components["schemas"]["FeedProblem"][];
            /** Skipped */
            skipped: number;
        };
        /**
         * FieldSum
         * @description A signed sum of other fields, such as net revenue.
         */
        FieldSum: {
            /**
             * Sum Of
             * @description Each field's factor.
             */
            sum_of: {
                [key: string]: number;
            };
        };
        /**
         * Figure
         * @description An effect as it is quoted: relative, unless its margin is in the outcome's units.
         */
        Figure: {
            /** Estimate */
            estimate: number;
            /** Lower */
            lower: number | null;
            /** Margin */
            margin: number;
            /** Margin Text */
            margin_text: string | null;
            /** Range */
            range: string | null;
            /** Text */
            text: string;
            /** Upper */
            upper: number | null;
        };
        /**
         * FractionalDyadic
         * @description α_k = 2^-k with weight c 2^(ρk) / k². It attains any exponent `rho` up to 1.
         */
        FractionalDyadic: {
            /**
             * @description discriminator enum property added by openapi-typescript
             * @enum {string}
             */
            kind: "fractional_dyadic";
            /**
             * Rho
             * @default 0.5
             */
            rho?: number;
        };
        /**
         * Gaussian
         * @description Null: the values are independent N(`mean` + `margin`, `sd`²). Exact if they are.
         *
         *     With an `effect` the score is Wald's log likelihood ratio Σ(μu - μ²/2), for standardised values
         *     u and μ = effect/sd. It is one-sided by the sign of μ, and grows at I = μ²/2. Without one it is
         *     the normal mixture of Σu.
         */
        Gaussian: {
            /**
             * Alternative
             * @default two_sided
             * @enum {string}
             */
            alternative?: "two_sided" | "greater" | "less";
            /** Effect */
            effect?: number | null;
            /**
             * @description discriminator enum property added by openapi-typescript
             * @enum {string}
             */
            kind: "gaussian";
            /**
             * Margin
             * @default 0
             */
            margin?: number;
            /**
             * Mean
             * @default 0
             */
            mean?: number;
            /**
             * Planned N
             * @default 1000
             */
            planned_n?: number;
            /**
             * Sd
             * @default 1
             */
            sd?: number;
        };
        /** Guarantee */
        Guarantee: {
            /** Effect */
            effect: "exact" | "asymptotic" | "caller" | "suspect" | null | (string & {});
            /**
             * Rejection
             * @enum {string}
             */
            rejection: "exact" | "asymptotic" | "caller" | "suspect" | (string & {});
        };
        /** Guess */
        Guess: {
            /** Arm */
            arm: string | null;
            /** Control */
            control: string | null;
            /** Id */
            id: string | null;
            /** Value */
            value: string | null;
        };
        /**
         * Harm
         * @description The test that a guardrail is past its margin, or that a one-sided goal is worse.
         */
        Harm: {
            /** Alpha */
            alpha: number;
            decision: components["schemas"]["Decision"] | null;
            /** E Value */
            e_value: number | null;
            /** Harmed */
            harmed: boolean;
            /** Progress */
            progress: number;
            /** Running Max */
            running_max: number;
            /** Score */
            score: number | null;
            /** Threshold */
            threshold: number;
        };
        /** Health */
        Health: {
            /**
             * Status
             * @constant
             */
            status: "ok";
        };
        /** HistoryPage */
        HistoryPage: {
            /** Items */
            items: components["schemas"]["HistoryPoint"][];
            /**
             * Next
             * @description Pass it as `after` for more; null at the end.
             */
            next: string | null;
        };
        /**
         * HistoryPoint
         * @description For a comparison, `t` counts the experiment's rows.
         */
        HistoryPoint: {
            /** Base E Value */
            base_e_value: number | null;
            deadline: components["schemas"]["Deadline"] | null;
            /** E Value */
            e_value: number | null;
            effect: components["schemas"]["Effect"] | null;
            /** Log E Value */
            log_e_value: number | null;
            /** N */
            n?: number;
            /** Running Max */
            running_max: number;
            /** Score */
            score: number | null;
            /** T */
            t: number;
        };
        /**
         * Interval
         * @description An end is null where the interval is open or not known yet.
         */
        Interval: {
            /** Estimate */
            estimate: number | null;
            /** Lower */
            lower: number | null;
            /** Upper */
            upper: number | null;
        };
        /**
         * IteratedLog
         * @description α_k = c / (k log k (log log k)²) for k ≥ 16, with weight 1 and ρ = 1.
         */
        IteratedLog: {
            /**
             * @description discriminator enum property added by openapi-typescript
             * @enum {string}
             */
            kind: "iterated_log";
        };
        /**
         * LeftOut
         * @description Why an exposed unit is not in the experiment.
         */
        LeftOut: {
            /**
             * Code
             * @enum {string}
             */
            code: "before_from" | "without_id" | "unknown_arm" | "after_close" | "not_taken_in" | "loaded_late" | "after_enrolment" | "joined" | "no_share" | (string & {});
            /** Message */
            message: string;
        };
        /** Level */
        Level: {
            /** Alpha */
            alpha: number;
            /** Weight */
            weight: number;
        };
        /** LevelItem */
        LevelItem: {
            /** Alpha */
            alpha: number;
            /** Fired At */
            fired_at: number | null;
            /** K */
            k: number;
            /** Log Weight */
            log_weight: number | null;
            /** Threshold */
            threshold: number;
        };
        /** LevelPage */
        LevelPage: {
            /** Items */
            items: components["schemas"]["LevelItem"][];
            /**
             * Next
             * @description Pass it as `after` for more; null at the end.
             */
            next: string | null;
        };
        /**
         * LogCorrected
         * @description α_k = c / (k (log k)^p) for k ≥ 10, with weight 1 and ρ = 1.
         */
        LogCorrected: {
            /**
             * @description discriminator enum property added by openapi-typescript
             * @enum {string}
             */
            kind: "log_corrected";
            /**
             * P
             * @default 2
             */
            p?: number;
        };
        /**
         * Metric
         * @description One outcome of an experiment. A guardrail is one-sided and has a margin.
         */
        Metric: {
            /** Above */
            above?: number | null;
            /**
             * Alternative
             * @default two_sided
             * @enum {string}
             */
            alternative?: "two_sided" | "greater" | "less";
            /**
             * Better
             * @description Which way is good. By default, the way that a one-sided test looks.
             * @default higher
             * @enum {string}
             */
            better?: "higher" | "lower";
            /**
             * Binary
             * @description Every outcome is known to be 0 or 1.
             * @default false
             */
            binary?: boolean;
            /** Cap */
            cap?: number | null;
            /** Covariate */
            covariate?: string | null;
            /**
             * Deadline
             * @description Its own, which cannot be moved.
             */
            deadline?: number | string | null;
            /** Denominator */
            denominator?: string | null;
            /** Floor */
            floor?: number | null;
            /**
             * Margin
             * @default 0
             */
            margin?: number;
            /** Name */
            name: string;
            /**
             * Planned N
             * @description Rows of the two arms. Null takes them from the deadline.
             * @default 25000
             */
            planned_n?: number | null;
            /**
             * Relative Margin
             * @description A margin as a share of control's mean, such as -0.02.
             * @default 0
             */
            relative_margin?: number;
            /**
             * Role
             * @description By default, what its side and margin imply.
             */
            role?: ("goal" | "guardrail" | "info") | null;
            /**
             * Value
             * @description The field that holds it, if not its name.
             */
            value?: string | null;
            /**
             * Weight
             * @default 1
             */
            weight?: number;
            /** Worthwhile */
            worthwhile?: number | null;
        };
        /**
         * MetricDefinition
         * @description A metric, with the fields that it is made from.
         */
        MetricDefinition: {
            /**
             * Above
             * @default null
             */
            above?: number | null;
            /**
             * Alternative
             * @default two_sided
             * @enum {string}
             */
            alternative?: "two_sided" | "greater" | "less";
            /**
             * Better
             * @description Which way is good. By default, the way that a one-sided test looks.
             * @default higher
             * @enum {string}
             */
            better?: "higher" | "lower";
            /**
             * Binary
             * @description Every outcome is known to be 0 or 1.
             * @default false
             */
            binary?: boolean;
            /**
             * Cap
             * @default null
             */
            cap?: number | null;
            /**
             * Covariate
             * @default null
             */
            covariate?: string | null;
            /**
             * Deadline
             * @description Its own, which cannot be moved.
             * @default null
             */
            deadline?: number | string | null;
            /**
             * Denominator
             * @default null
             */
            denominator?: string | null;
            /**
             * Description
             * @default null
             */
            description?: string | null;
            /** Fields */
            fields: {
                [key: string]: components["schemas"]["EventField"] | components["schemas"]["FieldSum"];
            };
            /**
             * Floor
             * @default null
             */
            floor?: number | null;
            /**
             * Margin
             * @default 0
             */
            margin?: number;
            /**
             * Name
             * @description By default, the name that it is saved under.
             * @default
             */
            name?: string;
            /**
             * Planned N
             * @description Rows of the two arms. Null takes them from the deadline.
             * @default 25000
             */
            planned_n?: number | null;
            /**
             * Relative Margin
             * @description A margin as a share of control's mean, such as -0.02.
             * @default 0
             */
            relative_margin?: number;
            /**
             * Role
             * @description By default, what its side and margin imply.
             * @default null
             */
            role?: ("goal" | "guardrail" | "info") | null;
            /**
             * Value
             * @description The field that holds it, if not its name.
             * @default null
             */
            value?: string | null;
            /**
             * Weight
             * @default 1
             */
            weight?: number;
            /**
             * Worthwhile
             * @default null
             */
            worthwhile?: number | null;
        };
        /** MetricPreview */
        MetricPreview: {
            /**
             * Daily Units
             * @description New units a day that have a value.
             */
            daily_units: number;
            /**
             * First Entry At
             * Format: date-time
             */
            first_entry_at: string;
            /**
             * Last Entry At
             * Format: date-time
             */
            last_entry_at: string;
            /** Mean */
            mean: number;
            /** Notes */
            notes: string[];
            /**
             * Plan
             * @description For POST /v1/plans, with a `lift`. Null if all units are alike.
             */
            plan: {
                [key: string]: unknown;
            } | null;
            /**
             * Sd
             * @description Of one unit, after any cap and before any covariate.
             */
            sd: number;
            /**
             * Units
             * @description How many the mean is of. Past 50,000, a sample.
             */
            units: number;
        };
        /**
         * MetricPreviewRequest
         * @description A metric's definition, or `use` with any overrides, and the units to work it out for.
         */
        MetricPreviewRequest: {
            /**
             * Above
             * @default null
             */
            above?: number | null;
            /**
             * Alternative
             * @default two_sided
             * @enum {string}
             */
            alternative?: "two_sided" | "greater" | "less";
            /**
             * Assigned By
             * @default unit
             */
            assigned_by?: string;
            /**
             * Better
             * @description Which way is good. By default, the way that a one-sided test looks.
             * @default higher
             * @enum {string}
             */
            better?: "higher" | "lower";
            /**
             * Binary
             * @description Every outcome is known to be 0 or 1.
             * @default false
             */
            binary?: boolean;
            /**
             * Cap
             * @default null
             */
            cap?: number | null;
            /**
             * Covariate
             * @default null
             */
            covariate?: string | null;
            /**
             * Days
             * @description For how long units enter.
             * @default 14
             */
            days?: number;
            /**
             * Deadline
             * @description Its own, which cannot be moved.
             * @default null
             */
            deadline?: number | string | null;
            /**
             * Denominator
             * @default null
             */
            denominator?: string | null;
            /**
             * Description
             * @default null
             */
            description?: string | null;
            /**
             * Experiment
             * @description Only its exposures let units enter.
             * @default null
             */
            experiment?: string | null;
            /**
             * @description The event at which a unit's windows start. By default any event, unless there is an `experiment` or a table of exposures.
             * @default null
             */
            exposure?: components["schemas"]["Exposure"] | null;
            /**
             * Fields
             * @default {}
             */
            fields?: {
                [key: string]: components["schemas"]["EventField"] | components["schemas"]["FieldSum"];
            };
            /**
             * Floor
             * @default null
             */
            floor?: number | null;
            /**
             * Margin
             * @default 0
             */
            margin?: number;
            /**
             * Name
             * @description By default, the name that it is saved under.
             * @default
             */
            name?: string;
            /**
             * Planned N
             * @description Rows of the two arms. Null takes them from the deadline.
             * @default 25000
             */
            planned_n?: number | null;
            /**
             * Relative Margin
             * @description A margin as a share of control's mean, such as -0.02.
             * @default 0
             */
            relative_margin?: number;
            /**
             * Role
             * @description By default, what its side and margin imply.
             * @default null
             */
            role?: ("goal" | "guardrail" | "info") | null;
            /**
             * Source
             * @description A warehouse to read. It needs a `write` key.
             * @default null
             */
            source?: string | null;
            /**
             * Tables
             * @default {}
             */
            tables?: {
                [key: string]: components["schemas"]["SourceTable"];
            };
            /**
             * Through
             * @description When all windows have ended; the last event.
             * @default null
             */
            through?: string | null;
            /**
             * Use
             * @default null
             */
            use?: string | null;
            /**
             * Value
             * @description The field that holds it, if not its name.
             * @default null
             */
            value?: string | null;
            /**
             * Weight
             * @default 1
             */
            weight?: number;
            /**
             * Worthwhile
             * @default null
             */
            worthwhile?: number | null;
        };
        /** MetricUnits */
        MetricUnits: {
            /** Final Through */
            final_through: string | null;
            /** Waiting */
            waiting: number;
        };
        /**
         * Miss
         * @description Why an event does not count in a field that takes its name.
         */
        Miss: {
            /**
             * Code
             * @enum {string}
             */
            code: "filter" | "before_window" | "after_window" | "other_unit" | "late" | "before_step" | "repeat" | "unusable" | (string & {});
            /** Field */
            field: string;
            /** Message */
            message: string;
        };
        /**
         * MovedDeadline
         * @description One move of a deadline, after `t` rows.
         */
        MovedDeadline: {
            /** At */
            at: string | null;
            /** Deadline */
            deadline: number | string;
            /** T */
            t: number;
        };
        /**
         * NamesRequest
         * @description Tables as in an experiment's `events`.
         */
        NamesRequest: {
            /** Tables */
            tables: {
                [key: string]: components["schemas"]["SourceTable"];
            };
        };
        /**
         * NewExperiment
         * @description An experiment's configuration, and its first description.
         */
        NewExperiment: {
            /**
             * Allocation
             * @default {
             *       "control": 1,
             *       "treatment": 1
             *     }
             */
            allocation?: {
                [key: string]: number;
            };
            /**
             * Alpha
             * @default 0.05
             */
            alpha?: number;
            /**
             * Control
             * @default control
             */
            control?: string;
            /**
             * Correction
             * @default fwer
             * @enum {string}
             */
            correction?: "fwer" | "fdr" | "none";
            /**
             * Deadline
             * @description Rows of all arms together, a date, a duration such as "14d", or "all".
             * @default null
             */
            deadline?: number | string | null;
            /**
             * @description Makes the rows from events.
             * @default null
             */
            events?: components["schemas"]["EventsOfNewExperiment"] | null;
            /**
             * Hypothesis
             * @default null
             */
            hypothesis?: string | null;
            /**
             * Method Version
             * @description Follows from the kind of test, so leave it out.
             * @default 2
             * @enum {integer}
             */
            method_version?: 1 | 2;
            /** Metrics */
            metrics: (components["schemas"]["Metric"] | components["schemas"]["UsedMetric"])[];
            /**
             * Not Before
             * @description How long the rows must span before `ship`, such as "7d".
             * @default null
             */
            not_before?: string | null;
            /**
             * Owner
             * @default null
             */
            owner?: string | null;
            /**
             * Require Ids
             * @description Refuse rows that have no id, so that no unit can count twice.
             * @default false
             */
            require_ids?: boolean;
            /**
             * Segments
             * @description For fields fixed before assignment, the values to compare each goal in.
             * @default {}
             */
            segments?: {
                [key: string]: string[];
            };
            /**
             * Tags
             * @default null
             */
            tags?: string[] | null;
            /**
             * Title
             * @default null
             */
            title?: string | null;
        };
        /**
         * NewStream
         * @description A stream's configuration, and its first description.
         */
        NewStream: {
            /**
             * Alpha
             * @default 0.05
             */
            alpha?: number;
            /**
             * Better
             * @description Which way is good. By default, the way that a one-sided test looks.
             * @default higher
             * @enum {string}
             */
            better?: "higher" | "lower";
            /**
             * Hypothesis
             * @default null
             */
            hypothesis?: string | null;
            /**
             * Method Version
             * @description Follows from the kind of test, so leave it out.
             * @default 2
             * @enum {integer}
             */
            method_version?: 1 | 2;
            /**
             * Not Before
             * @description How long the rows must span before `ship`, such as "7d".
             * @default null
             */
            not_before?: string | null;
            /**
             * Owner
             * @default null
             */
            owner?: string | null;
            /**
             * Require Ids
             * @description Refuse rows that have no id, so that no unit can count twice.
             * @default false
             */
            require_ids?: boolean;
            /** Schedule */
            schedule?: components["schemas"]["Anchored"] | components["schemas"]["Dyadic"] | components["schemas"]["Power"] | components["schemas"]["LogCorrected"] | components["schemas"]["IteratedLog"] | components["schemas"]["WeightedDyadic"] | components["schemas"]["FractionalDyadic"] | components["schemas"]["Custom"];
            /**
             * Tags
             * @default null
             */
            tags?: string[] | null;
            /** Test */
            test?: components["schemas"]["AB"] | components["schemas"]["ABSummary"] | components["schemas"]["Gaussian"] | components["schemas"]["Bernoulli"] | components["schemas"]["Poisson"] | components["schemas"]["Bounded"] | components["schemas"]["External"] | components["schemas"]["BlackBox"];
            /**
             * Title
             * @default null
             */
            title?: string | null;
            /**
             * Worthwhile
             * @default null
             */
            worthwhile?: number | null;
        };
        /**
         * NoticeItem
         * @description Something that happened to a stream or an experiment.
         */
        NoticeItem: {
            /**
             * Data
             * @description The test's `id`, `kind`, `recommendation` and `url`, and a `message`.
             */
            data: {
                [key: string]: unknown;
            };
            /** Id */
            id: number;
            /**
             * Timestamp
             * Format: date-time
             */
            timestamp: string;
            /**
             * Type
             * @enum {string}
             */
            type: "recommendation.changed" | "comparison.decided" | "deadline.near" | "data.stalled" | (string & {});
        };
        /** NoticePage */
        NoticePage: {
            /** Items */
            items: components["schemas"]["NoticeItem"][];
            /**
             * Next
             * @description Pass it as `after` for more; null at the end.
             */
            next: string | null;
        };
        /** ObservationPage */
        ObservationPage: {
            /** Items */
            items: {
                [key: string]: unknown;
            }[];
            /**
             * Next
             * @description Pass it as `after` for more; null at the end.
             */
            next: string | null;
        };
        /**
         * Observed
         * @description The plain difference of the arms' means, and that over control's mean.
         */
        Observed: {
            /** Estimate */
            estimate: number | null;
            /** Relative */
            relative: number | null;
        };
        /** Plan */
        Plan: {
            /** Config */
            config: {
                [key: string]: unknown;
            };
            /** Effect */
            effect: number;
            fixed_horizon: components["schemas"]["Duration"];
            /** Lift */
            lift: number | null;
            median: components["schemas"]["Duration"];
            p80: components["schemas"]["Duration"];
            /** Planned N */
            planned_n: number;
            /** Request */
            request: {
                [key: string]: unknown;
            };
            /** Summary */
            summary: string;
            /** Warnings */
            warnings: components["schemas"]["DataWarning"][];
            with_deadline: components["schemas"]["DeadlinePlan"];
        };
        /**
         * PlanRequest
         * @description A baseline, the change to find or the days to find it in, and how the test will be run.
         */
        PlanRequest: {
            /**
             * Alpha
             * @default 0.05
             */
            alpha?: number;
            /**
             * Alternative
             * @default two_sided
             * @enum {string}
             */
            alternative?: "two_sided" | "greater" | "less";
            /**
             * Baseline
             * @description Control's rate, or its mean if `sd` is given.
             */
            baseline: number;
            /**
             * Comparisons
             * @description How many comparisons share alpha evenly, as under `fwer`.
             * @default 1
             */
            comparisons?: number;
            /**
             * Control
             * @description The arm's name in the configurations.
             * @default control
             */
            control?: string;
            /**
             * Daily Traffic
             * @description Units a day, in the two arms.
             * @default null
             */
            daily_traffic?: number | null;
            /**
             * Days
             * @description In place of a change: find the smallest that these days can.
             * @default null
             */
            days?: number | null;
            /**
             * Effect
             * @description The absolute change, in place of `lift`.
             * @default null
             */
            effect?: number | null;
            /**
             * Lift
             * @description The change as a share of the baseline.
             * @default null
             */
            lift?: number | null;
            /**
             * Power
             * @description The chance of finding the change by the deadline or the fixed horizon.
             * @default 0.8
             */
            power?: number;
            /** Schedule */
            schedule?: components["schemas"]["Anchored"] | components["schemas"]["Dyadic"] | components["schemas"]["Power"] | components["schemas"]["LogCorrected"] | components["schemas"]["IteratedLog"] | components["schemas"]["WeightedDyadic"] | components["schemas"]["FractionalDyadic"] | components["schemas"]["Custom"];
            /**
             * Sd
             * @description One unit's standard deviation, for a mean.
             * @default null
             */
            sd?: number | null;
            /**
             * Start
             * Format: date
             * @description The test's first day, for the deadline's date. By default today, in UTC.
             */
            start?: string;
            /**
             * Treatment
             * @description The arm's name in the configurations.
             * @default treatment
             */
            treatment?: string;
            /**
             * Treatment Share
             * @description Treatment's share of the two arms: 0.1 for a 90/10 split.
             * @default 0.5
             */
            treatment_share?: number;
            /**
             * Wait
             * @description How long a unit's outcome takes, such as 7d. It is added to the days.
             * @default null
             */
            wait?: string | null;
        };
        /**
         * Poisson
         * @description Null: each value is a Poisson count with mean `rate` × its exposure, whatever came before.
         *
         *     The score is the log likelihood ratio to `rate` + `effect`. Without an effect it is that to a
         *     Gamma mixture with mean `rate` and the weight of `planned_n`/10 units of exposure, cut at
         *     `rate` when one-sided. A one-sided null includes every rate on the other side. The test and
         *     its interval are exact for Poisson counts. Events that come in bursts raise false alarms.
         */
        Poisson: {
            /**
             * Alternative
             * @default two_sided
             * @enum {string}
             */
            alternative?: "two_sided" | "greater" | "less";
            /** Effect */
            effect?: number | null;
            /**
             * @description discriminator enum property added by openapi-typescript
             * @enum {string}
             */
            kind: "poisson";
            /**
             * Planned N
             * @default 1000
             */
            planned_n?: number;
            /** Rate */
            rate: number;
        };
        /**
         * Power
         * @description α_k = k^-(1+ε) / ζ(1+ε) with weight 1, for ρ = 1/(1+ε).
         */
        Power: {
            /**
             * Epsilon
             * @default 0.5
             */
            epsilon?: number;
            /**
             * @description discriminator enum property added by openapi-typescript
             * @enum {string}
             */
            kind: "power";
        };
        /** Preview */
        Preview: {
            /** Columns */
            columns: components["schemas"]["ColumnPreview"][];
            /** Event Columns */
            event_columns: {
                [key: string]: string;
            };
            guess: components["schemas"]["Guess"];
            /** Row Count */
            row_count: number;
            /** Rows */
            rows: string[][];
        };
        /**
         * ProblemDetails
         * @description An error. `code` is for programs and `detail` for people.
         */
        ProblemDetails: {
            /** Code */
            code: string;
            /** Detail */
            detail: string;
            /** Errors */
            errors: components["schemas"]["ProblemItem"][];
            /** Remedies */
            remedies?: components["schemas"]["Remedy"][];
            /** Status */
            status: number;
            /** Title */
            title: string;
            /** Type */
            type: string;
        };
        /**
         * ProblemItem
         * @description One thing that is wrong. `row` counts a body's data rows from 1, and `line` its lines.
         */
        ProblemItem: {
            /** Field */
            field?: string;
            /** Line */
            line?: number;
            /** Message */
            message: string;
            /** Row */
            row?: number;
        };
        /** Profile */
        Profile: {
            /** Budget */
            budget: number;
            /**
             * Log W
             * @description log W(x); null where W is 0.
             */
            log_w: (number | null)[];
            /** Rho */
            rho: number;
            /**
             * Threshold
             * @description The x at which W reaches 1/alpha; null if it never does.
             */
            threshold: number | null;
        };
        /** ProfileRequest */
        ProfileRequest: {
            /**
             * Alpha
             * @default 0.05
             */
            alpha?: number;
            /** Schedule */
            schedule?: components["schemas"]["Anchored"] | components["schemas"]["Dyadic"] | components["schemas"]["Power"] | components["schemas"]["LogCorrected"] | components["schemas"]["IteratedLog"] | components["schemas"]["WeightedDyadic"] | components["schemas"]["FractionalDyadic"] | components["schemas"]["Custom"];
            /**
             * X
             * @description Values of the running max.
             * @default []
             */
            x?: number[];
        };
        /** Reason */
        Reason: {
            /**
             * Code
             * @enum {string}
             */
            code: "suspect" | "ratio_undefined" | "early_harm" | "harmed" | "worse" | "better" | "safe" | "reversed" | "not_shown_safe" | "undecided" | "no_gain" | "not_before" | "closed" | "deadline" | "split_alarm" | "repeated_units" | "units_in_two_arms" | "id_conflicts" | "skipped_rows" | "field_unmatched" | "events_left_out" | "late_events" | "links_differ" | "source_unavailable" | "rows_depend_on_arm" | "metric_shifted" | "margin_too_wide" | "revising" | "edited" | "carried_over" | (string & {});
            /** Message */
            message: string;
            /** Metric */
            metric: string | null;
        };
        /**
         * Recommendation
         * @description What to do about a test.
         */
        Recommendation: {
            /**
             * Action
             * @enum {string}
             */
            action: "broken" | "ship" | "review" | "continue" | "inconclusive" | "no_gain" | "roll_back" | (string & {});
            /** Arm */
            arm: string | null;
            /** Arms */
            arms: {
                [key: string]: components["schemas"]["ArmRecommendation"];
            };
            /** Detail */
            detail: string;
            /** Headline */
            headline: string;
            /** History */
            history: components["schemas"]["Change"][];
            since: components["schemas"]["Since"];
            /** Summary */
            summary: string;
        };
        /**
         * Remedy
         * @description A reading option that would settle a refusal. With no `value`, only the sender knows it.
         */
        Remedy: {
            /** Option */
            option: string;
            /**
             * Value
             * @default null
             */
            value?: string | null;
        };
        /**
         * ReplacementReceipt
         * @description What became of some events, and of those whose place they took.
         */
        ReplacementReceipt: {
            /**
             * Accepted
             * @description Events that were stored.
             */
            accepted: number;
            /**
             * Deleted
             * @description Stored events of the range that were not sent.
             */
            deleted: number;
            /**
             * Duplicates
             * @description Events that came before.
             */
            duplicates: number;
            /**
             * Problems
             * @description Why, for the first skipped ones.
             */
            problems: components["schemas"]["ProblemItem"][];
            /**
             * Replaced
             * @description Events whose id came before with other content.
             */
            replaced: number;
            /**
             * Skipped
             * @description Events that were left out.
             */
            skipped: number;
            /** Warnings */
            warnings: components["schemas"]["DataWarning"][];
        };
        /**
         * Revision
         * @description One scoring of an experiment from its log.
         */
        Revision: {
            /**
             * Action
             * @enum {string}
             */
            action?: "broken" | "ship" | "review" | "continue" | "inconclusive" | "no_gain" | "roll_back" | (string & {});
            /**
             * At
             * Format: date-time
             */
            at: string;
            /**
             * Cause
             * @enum {string}
             */
            cause: "created" | "request" | "edit" | "late_events" | "restated_events" | (string & {});
            /** Number */
            number: number;
            /**
             * Status
             * @enum {string}
             */
            status?: "superseded" | "current" | "running" | (string & {});
            /** Summary */
            summary?: string;
        };
        /**
         * Revisions
         * @description An experiment's revisions and edits, oldest first.
         */
        Revisions: {
            /** Edits */
            edits: components["schemas"]["Edit"][];
            /** Items */
            items: components["schemas"]["Revision"][];
        };
        /**
         * RowReceipt
         * @description What became of some observations. With `Prefer: return=minimal` it is the whole answer.
         */
        RowReceipt: {
            /**
             * Accepted
             * @description Rows that were stored and scored.
             */
            accepted: number;
            /**
             * Conflicts
             * @description Rows whose id came before, with another row.
             */
            conflicts: number;
            /**
             * Duplicates
             * @description Rows whose id came before, with the same row.
             */
            duplicates: number;
            /**
             * Problems
             * @description Why, for the first skipped rows.
             */
            problems: components["schemas"]["ProblemItem"][];
            /**
             * Skipped
             * @description Rows that were left out.
             */
            skipped: number;
            /** Warnings */
            warnings: components["schemas"]["DataWarning"][];
        };
        /** SavedMetric */
        SavedMetric: {
            /**
             * Definition
             * @description As it was saved. PUT takes it back.
             */
            definition: {
                [key: string]: unknown;
            };
            /** Description */
            description: string | null;
            /** Name */
            name: string;
            /**
             * Updated At
             * Format: date-time
             */
            updated_at: string;
        };
        /** SavedMetricPage */
        SavedMetricPage: {
            /** Items */
            items: components["schemas"]["SavedMetric"][];
            /**
             * Next
             * @description Pass it as `after` for more; null at the end.
             */
            next: string | null;
        };
        /** ScheduleItem */
        ScheduleItem: {
            /** Description */
            description: string;
            /** Kind */
            kind: string;
            /**
             * Parameters
             * @description The JSON Schema of its object.
             */
            parameters: {
                [key: string]: unknown;
            };
        };
        /** SchedulePage */
        SchedulePage: {
            /** Items */
            items: components["schemas"]["ScheduleItem"][];
            /**
             * Next
             * @description Pass it as `after` for more; null at the end.
             */
            next: string | null;
        };
        /**
         * SdkReceipt
         * @description The answer to a batch, in a shape that all the supported SDKs accept as success.
         */
        SdkReceipt: {
            /** Results */
            results: {
                [key: string]: unknown;
            };
            /** Success */
            success: boolean;
        };
        /**
         * Series
         * @description Three equally long lists. A standard error is 0 for an exact value, null if unknown.
         */
        Series: {
            /** Name */
            name: string;
            /** Standard Error */
            standard_error: (number | null)[];
            /** X */
            x: (number | null)[];
            /** Y */
            y: (number | null)[];
        };
        /**
         * Simulation
         * @description A job. Once it is done, `results` has each study's series, checks and figures' paths.
         */
        Simulation: {
            /** Attempts */
            attempts: number;
            /**
             * Created At
             * Format: date-time
             */
            created_at: string;
            /**
             * Error
             * @description Why it failed.
             */
            error: string | null;
            /** Finished At */
            finished_at: string | null;
            /** Id */
            id: string;
            /**
             * Params
             * @description As sent, less any `outcomes`.
             */
            params: {
                [key: string]: unknown;
            };
            /**
             * Passed
             * @description Whether every check passed, once done.
             */
            passed: boolean | null;
            /**
             * Progress
             * @description From 0 to 1. It starts again with an attempt.
             */
            progress: number;
            /** Results */
            results: {
                [key: string]: components["schemas"]["StudyResult"];
            } | null;
            /** Seed */
            seed: number;
            /** Started At */
            started_at: string | null;
            /**
             * Status
             * @enum {string}
             */
            status: "queued" | "running" | "done" | "failed" | "cancelled" | (string & {});
            /** Study */
            study: string;
        };
        /** SimulationPage */
        SimulationPage: {
            /** Items */
            items: components["schemas"]["SimulationSummary"][];
            /**
             * Next
             * @description Pass it as `after` for more; null at the end.
             */
            next: string | null;
        };
        /**
         * SimulationRequest
         * @description A study to run. The same study, seed and parameters always give the same numbers.
         */
        SimulationRequest: {
            /**
             * Params
             * @description As GET /v1/studies describes them.
             * @default {}
             */
            params?: {
                [key: string]: unknown;
            };
            /**
             * Seed
             * @default 1
             */
            seed?: number;
            /**
             * Study
             * @enum {string}
             */
            study: "paper" | "profiles" | "sprt_size" | "first_passage" | "e_power" | "finite_time" | "null_validity" | "kl_scaling" | "delay" | "counterexample" | "budget" | "optimality" | "calibration";
        };
        /**
         * SimulationSummary
         * @description A job, without its results.
         */
        SimulationSummary: {
            /** Attempts */
            attempts: number;
            /**
             * Created At
             * Format: date-time
             */
            created_at: string;
            /**
             * Error
             * @description Why it failed.
             */
            error: string | null;
            /** Finished At */
            finished_at: string | null;
            /** Id */
            id: string;
            /**
             * Params
             * @description As sent, less any `outcomes`.
             */
            params: {
                [key: string]: unknown;
            };
            /**
             * Passed
             * @description Whether every check passed, once done.
             */
            passed: boolean | null;
            /**
             * Progress
             * @description From 0 to 1. It starts again with an attempt.
             */
            progress: number;
            /** Seed */
            seed: number;
            /** Started At */
            started_at: string | null;
            /**
             * Status
             * @enum {string}
             */
            status: "queued" | "running" | "done" | "failed" | "cancelled" | (string & {});
            /** Study */
            study: string;
        };
        /** Since */
        Since: {
            /** At */
            at: string | null;
            /** T */
            t: number;
        };
        /**
         * SoFar
         * @description A metric over all exposed units, whether or not their windows have ended.
         */
        SoFar: {
            /** Final */
            final: boolean;
            /** Means */
            means: {
                [key: string]: number | null;
            };
        };
        /** SourceItem */
        SourceItem: {
            /** Engine */
            engine: string;
            /** Name */
            name: string;
        };
        /**
         * SourceList
         * @description The sources that the server was started with.
         */
        SourceList: {
            /** Items */
            items: components["schemas"]["SourceItem"][];
        };
        /**
         * SourceTable
         * @description Which column is which, where its name does not say so. "" says that there is none.
         */
        SourceTable: {
            /** Anonymous Id */
            anonymous_id?: string | null;
            /** Arm */
            arm?: string | null;
            /** Event */
            event?: string | null;
            /**
             * Event Name
             * @description Of all its events, if not the table's.
             */
            event_name?: string | null;
            /** Experiment */
            experiment?: string | null;
            /** Id */
            id?: string | null;
            /** Time */
            time?: string | null;
            /**
             * Time Zone
             * @description Of times that have none. By default UTC.
             */
            time_zone?: string | null;
            /** Unit */
            unit?: string | null;
        };
        /**
         * SourceView
         * @description How an experiment stands with its warehouse.
         */
        SourceView: {
            /** Compared At */
            compared_at: string | null;
            /** Error */
            error: string | null;
            /** Latest Exposure At */
            latest_exposure_at: string | null;
            /** Name */
            name: string | null;
            /** Refreshed At */
            refreshed_at: string | null;
            /** Scored Through */
            scored_through: string | null;
            /** Sql */
            sql: string[];
        };
        /** Split */
        Split: {
            /** Alarm */
            alarm: boolean;
            /** Alarm Time */
            alarm_time: number | null;
            /** Latest */
            latest?: {
                [key: string]: number;
            };
            /** Totals Fit */
            totals_fit?: boolean;
        };
        /**
         * StreamConfig
         * @description One test, one schedule and the level at which the stream rejects.
         */
        StreamConfig: {
            /**
             * Alpha
             * @default 0.05
             */
            alpha?: number;
            /**
             * Better
             * @description Which way is good. By default, the way that a one-sided test looks.
             * @default higher
             * @enum {string}
             */
            better?: "higher" | "lower";
            /**
             * Method Version
             * @description Follows from the kind of test, so leave it out.
             * @default 2
             * @enum {integer}
             */
            method_version?: 1 | 2;
            /**
             * Not Before
             * @description How long the rows must span before `ship`, such as "7d".
             */
            not_before?: string | null;
            /**
             * Require Ids
             * @description Refuse rows that have no id, so that no unit can count twice.
             * @default false
             */
            require_ids?: boolean;
            /** Schedule */
            schedule?: components["schemas"]["Anchored"] | components["schemas"]["Dyadic"] | components["schemas"]["Power"] | components["schemas"]["LogCorrected"] | components["schemas"]["IteratedLog"] | components["schemas"]["WeightedDyadic"] | components["schemas"]["FractionalDyadic"] | components["schemas"]["Custom"];
            /** Test */
            test?: components["schemas"]["AB"] | components["schemas"]["ABSummary"] | components["schemas"]["Gaussian"] | components["schemas"]["Bernoulli"] | components["schemas"]["Poisson"] | components["schemas"]["Bounded"] | components["schemas"]["External"] | components["schemas"]["BlackBox"];
            /** Worthwhile */
            worthwhile?: number | null;
        };
        /** StreamPage */
        StreamPage: {
            /**
             * Counts
             * @description How many recommend each action for any arm, on all pages.
             */
            counts: {
                [key: string]: number;
            };
            /** Items */
            items: components["schemas"]["StreamState"][];
            /**
             * Next
             * @description Pass it as `after` for more; null at the end.
             */
            next: string | null;
        };
        /**
         * StreamReceipt
         * @description What became of some observations, and the state just after them.
         */
        StreamReceipt: {
            /**
             * Accepted
             * @description Rows that were stored and scored.
             */
            accepted: number;
            /**
             * Conflicts
             * @description Rows whose id came before, with another row.
             */
            conflicts: number;
            /**
             * Duplicates
             * @description Rows whose id came before, with the same row.
             */
            duplicates: number;
            /**
             * Problems
             * @description Why, for the first skipped rows.
             */
            problems: components["schemas"]["ProblemItem"][];
            /**
             * Skipped
             * @description Rows that were left out.
             */
            skipped: number;
            stream: components["schemas"]["StreamState"];
            /** Warnings */
            warnings: components["schemas"]["DataWarning"][];
        };
        /**
         * StreamState
         * @description How a stream stands.
         */
        StreamState: {
            /** Arms */
            arms: {
                [key: string]: components["schemas"]["Arm"];
            } | null;
            /** Base E Value */
            base_e_value: number | null;
            /** Base P Value */
            base_p_value: number | null;
            /** Binary */
            binary: boolean;
            /** Checks */
            checks: components["schemas"]["Check"][];
            /** Closed */
            closed: boolean;
            closing: components["schemas"]["Closing"] | null;
            /** Confidence */
            confidence: number;
            config: components["schemas"]["StreamConfig"];
            copied_from: components["schemas"]["CopiedFrom"] | null;
            /**
             * Created At
             * Format: date-time
             */
            created_at: string;
            deadline: components["schemas"]["WholeDeadline"] | null;
            decision: components["schemas"]["Decision"] | null;
            /** E Value */
            e_value: number | null;
            effect: components["schemas"]["Effect"] | null;
            feed: components["schemas"]["FeedView"];
            figure: components["schemas"]["Figure"] | null;
            guarantee: components["schemas"]["Guarantee"];
            harm: components["schemas"]["Harm"] | null;
            /** Headline */
            headline: string;
            /** Hypothesis */
            hypothesis: string | null;
            /** Id */
            id: string;
            /** Label */
            label: string;
            /** Log E Value */
            log_e_value: number | null;
            /** Owner */
            owner: string | null;
            /** Progress */
            progress: number;
            recommendation: components["schemas"]["Recommendation"] | null;
            /** Rejected */
            rejected: boolean;
            /**
             * Role
             * @enum {string}
             */
            role: "goal" | "guardrail" | "info" | (string & {});
            /** Running Max */
            running_max: number;
            /** Safe As Rare At */
            safe_as_rare_at: number | null;
            /** Score */
            score: number | null;
            /** Since Then */
            since_then: "faded" | "reversed" | null | (string & {});
            split: components["schemas"]["Split"] | null;
            /**
             * Status
             * @enum {string}
             */
            status: "warming_up" | "running" | "rejected" | (string & {});
            /** Summary */
            summary: string;
            /** T */
            t: number;
            /** Tags */
            tags: string[];
            /** Threshold */
            threshold: number | null;
            /** Threshold Time */
            threshold_time: number | null;
            /** Title */
            title: string | null;
            /**
             * Verdict
             * @enum {string}
             */
            verdict: "warming_up" | "undecided" | "better" | "worse" | "different" | "safe" | "harmed" | "suspect" | (string & {});
            /** Warnings */
            warnings: components["schemas"]["DataWarning"][];
        };
        /**
         * StudyCheck
         * @description A measured value beside the bound or the limit that the theory gives.
         */
        StudyCheck: {
            /** Lower */
            lower: number | null;
            /** Name */
            name: string;
            /** Passed */
            passed: boolean;
            /** Target */
            target: number | null;
            /** Upper */
            upper: number | null;
            /** Value */
            value: number | null;
        };
        /** StudyItem */
        StudyItem: {
            /** Description */
            description: string;
            /** Name */
            name: string;
            /**
             * Parameters
             * @description The JSON Schema of its `params`.
             */
            parameters: {
                [key: string]: unknown;
            };
        };
        /** StudyPage */
        StudyPage: {
            /** Items */
            items: components["schemas"]["StudyItem"][];
            /**
             * Next
             * @description Pass it as `after` for more; null at the end.
             */
            next: string | null;
        };
        /** StudyResult */
        StudyResult: {
            /** Checks */
            checks: components["schemas"]["StudyCheck"][];
            /** Figures */
            figures: string[];
            /** Params */
            params: {
                [key: string]: unknown;
            };
            /** Series */
            series: components["schemas"]["Series"][];
            /** Summary */
            summary?: string;
        };
        /** TableItem */
        TableItem: {
            /** Columns */
            columns: components["schemas"]["ColumnItem"][];
            /** Name */
            name: string;
        };
        /**
         * TableList
         * @description A source's tables and views, in order of name.
         */
        TableList: {
            /** Items */
            items: components["schemas"]["TableItem"][];
        };
        /** ThresholdItem */
        ThresholdItem: {
            /** Alpha */
            alpha: number;
            /** Base Time */
            base_time: number | null;
            /** Rejected */
            rejected: boolean;
            /** Threshold */
            threshold: number | null;
            /** Threshold Time */
            threshold_time: number | null;
        };
        /** ThresholdPage */
        ThresholdPage: {
            /** Items */
            items: components["schemas"]["ThresholdItem"][];
            /**
             * Next
             * @description Pass it as `after` for more; null at the end.
             */
            next: string | null;
        };
        /** TroubledRequest */
        TroubledRequest: {
            /** Accepted */
            accepted: number;
            /** At */
            at: string | null;
            /** Conflicts */
            conflicts: number;
            /** Duplicates */
            duplicates: number;
            /** Skipped */
            skipped: number;
        };
        /** UnitEvent */
        UnitEvent: {
            /** Anonymous Id */
            anonymous_id: string | null;
            /** Arrived At */
            arrived_at: string | null;
            /** Event */
            event: string;
            /** Fields */
            fields: string[];
            /** Id */
            id: string | null;
            /** Missed */
            missed: components["schemas"]["Miss"][];
            /** Properties */
            properties: {
                [key: string]: unknown;
            };
            /**
             * Time
             * Format: date-time
             */
            time: string;
            /** Unit */
            unit: string | null;
        };
        /** UnitMetric */
        UnitMetric: {
            /** Due At */
            due_at: string | null;
            /** Scored */
            scored: boolean;
            /** Scored At */
            scored_at: string | null;
            /**
             * Window Ends
             * Format: date-time
             */
            window_ends: string;
        };
        /**
         * UnitView
         * @description One unit of an experiment: why its numbers are what they are.
         */
        UnitView: {
            /** Arm */
            arm: string;
            /** Events */
            events: components["schemas"]["UnitEvent"][];
            /**
             * Exposed At
             * Format: date-time
             */
            exposed_at: string;
            /** Fields */
            fields: {
                [key: string]: number | null;
            };
            /** In Two Arms */
            in_two_arms: boolean;
            /** Late */
            late: boolean;
            /** Left Out */
            left_out: boolean;
            /** Metrics */
            metrics: {
                [key: string]: components["schemas"]["UnitMetric"];
            };
            reason: components["schemas"]["LeftOut"] | null;
            /** Unit */
            unit: string;
        };
        /**
         * UsedMetric
         * @description A saved metric. Whatever else is given overrides it, as a JSON merge patch.
         */
        UsedMetric: {
            /**
             * Above
             * @default null
             */
            above?: number | null;
            /**
             * Alternative
             * @default two_sided
             * @enum {string}
             */
            alternative?: "two_sided" | "greater" | "less";
            /**
             * Better
             * @description Which way is good. By default, the way that a one-sided test looks.
             * @default higher
             * @enum {string}
             */
            better?: "higher" | "lower";
            /**
             * Binary
             * @description Every outcome is known to be 0 or 1.
             * @default false
             */
            binary?: boolean;
            /**
             * Cap
             * @default null
             */
            cap?: number | null;
            /**
             * Covariate
             * @default null
             */
            covariate?: string | null;
            /**
             * Deadline
             * @description Its own, which cannot be moved.
             * @default null
             */
            deadline?: number | string | null;
            /**
             * Denominator
             * @default null
             */
            denominator?: string | null;
            /**
             * Fields
             * @description Changes of its fields.
             * @default {}
             */
            fields?: {
                [key: string]: {
                    [key: string]: unknown;
                };
            };
            /**
             * Floor
             * @default null
             */
            floor?: number | null;
            /**
             * Margin
             * @default 0
             */
            margin?: number;
            /**
             * Name
             * @description By default, that of the saved metric.
             * @default
             */
            name?: string;
            /**
             * Planned N
             * @description Rows of the two arms. Null takes them from the deadline.
             * @default 25000
             */
            planned_n?: number | null;
            /**
             * Relative Margin
             * @description A margin as a share of control's mean, such as -0.02.
             * @default 0
             */
            relative_margin?: number;
            /**
             * Role
             * @description By default, what its side and margin imply.
             * @default null
             */
            role?: ("goal" | "guardrail" | "info") | null;
            /** Use */
            use: string;
            /**
             * Value
             * @description The field that holds it, if not its name.
             * @default null
             */
            value?: string | null;
            /**
             * Weight
             * @default 1
             */
            weight?: number;
            /**
             * Worthwhile
             * @default null
             */
            worthwhile?: number | null;
        };
        /** ValueCount */
        ValueCount: {
            /** Count */
            count: number;
            /** Value */
            value: string;
        };
        /**
         * WebhookItem
         * @description A receiver of notices.
         */
        WebhookItem: {
            /**
             * Created At
             * Format: date-time
             */
            created_at: string;
            /**
             * Disabled
             * @description Its receiver answered 410. PUT enables it again.
             */
            disabled: boolean;
            /** Format */
            format: string;
            /** Id */
            id: string;
            /**
             * Paused Until
             * @description Its receiver asked for a rest.
             */
            paused_until: string | null;
            /**
             * Secret
             * @description Only in the answer that creates it.
             */
            secret?: string;
            /** Types */
            types: string[];
            /**
             * Url
             * @description Without a password, and for Slack without its path.
             */
            url: string;
        };
        /** WebhookPage */
        WebhookPage: {
            /** Items */
            items: components["schemas"]["WebhookItem"][];
            /**
             * Next
             * @description Pass it as `after` for more; null at the end.
             */
            next: string | null;
        };
        /**
         * WebhookRequest
         * @description Where to send notices, which ones, and in what form.
         */
        WebhookRequest: {
            /**
             * Format
             * @description By default `slack` for Slack's addresses, and otherwise `standard`.
             * @default null
             */
            format?: ("standard" | "slack") | null;
            /**
             * Types
             * @description By default all, but for Slack not `comparison.decided`, which advice repeats.
             * @default null
             */
            types?: ("recommendation.changed" | "comparison.decided" | "deadline.near" | "data.stalled")[] | null;
            /**
             * Url
             * @description Left out, a webhook that exists keeps its own.
             * @default null
             */
            url?: string | null;
        };
        /**
         * WeightedDyadic
         * @description α_k = 2^-k with weight (6/π²) 2^k / k². The paper's simplest schedule with ρ = 1.
         */
        WeightedDyadic: {
            /**
             * @description discriminator enum property added by openapi-typescript
             * @enum {string}
             */
            kind: "weighted_dyadic";
        };
        /**
         * WholeDeadline
         * @description The deadline of a stream or an experiment.
         */
        WholeDeadline: {
            effect: components["schemas"]["Effect"] | null;
            /** Last Window Closes */
            last_window_closes: string | null;
            /** Moves */
            moves: components["schemas"]["MovedDeadline"][];
            /** N */
            n: number | null;
            /** Reached */
            reached: boolean;
            /** Time */
            time: string | null;
            /** Value */
            value: number | string;
        };
    };
    responses: never;
    parameters: never;
    requestBodies: never;
    headers: never;
    pathItems: never;
}
export type $defs = Record<string, never>;
export type operations = Record<string, never>;
