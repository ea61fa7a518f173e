(** * The exact flow keeps to its disturbed map: proofs/flow.md and certify/checker/flow.py *)
Require Export Existence Defects Checks Weights Orbits.

(** ** The scheme *)

(** A watched limit at a share of a part, plus some room. On the calm path, w is at the centre of W. *)
Record look := Look { looked_at : nat; look_part : nat; look_share : number; calm : bool; look_room : number }.

(** Times within one part. For some limits, a chord has the weights of the looks at each end. *)
Notation mixture := (list (number * nat)).
Record cell := Cell {
  cell_part : nat; cell_from : number; cell_to : number; chords : list (nat * (mixture * mixture))
}.

(** One tree shows that each of some looks is below a known one, and so serves a chord too; and that the cells hold. *)
Record watch := Watch { watch_tree : list token; implied : list (look * mixture); watch_cells : list cell }.

Record flowing := Flowing {
  trace : curve;
  watched : list block;  (* of y, w and h: the pieces of the limits, and the region's faces *)
  region_ends : list (number * number);  (* of y, w and h *)
  remainders : list number; wider : list number;  (* a state that never moves has 0 for both *)
  defect_bounds : list number; slope_table : list (list number);  (* with a part as the unit of time *)
  piece_length : number; weight_rows : list (list number * list (list (list number)));
  looks : list look;
  embedding : block;  (* of w and the error: the map's disturbance *)
  carried : block;  (* of x and w: quantities that are <= 0 in the map's X, which the looks assume of its successor *)
  slope_tree : list token; defect_trees : list (list token); tree_of_state : list nat; limit_covers : list watch
}.

Definition cells (F : flowing) : list cell := flat_map watch_cells (limit_covers F).

Fixpoint reaches (s : Exact.t) (l : list cell) : bool :=
  match l with
  | [] => false
  | c :: l => Exact.leb (exact (cell_from c)) s
    &&& (Exact.leb Exact.one (exact (cell_to c)) ||| reaches (exact (cell_to c)) l)
  end.

Definition time_in (c : cell) (s : R) : R :=
  real (exact (cell_from c)) + (real (exact (cell_to c)) - real (exact (cell_from c))) * s.

Lemma reaches_sound t l : forall s, reaches s l = true -> real s <= t <= 1 -> exists c u, In c l /\ 0 <= u <= 1 /\
  t = time_in c u.
Proof.
  induction l as [|c l IH]; intros s; [easy|]. intros (from%leb_sound & rest)%both range. unfold time_in in *.
  destruct (Rle_dec t (real (exact (cell_to c)))) as [here|].
  - exists c. set (a := real (exact (cell_from c))) in *. set (b := real (exact (cell_to c))) in *.
    destruct (Req_dec a b);
      [exists 0 | exists ((t - a) / (b - a)); assert ((b - a) * ((t - a) / (b - a)) = t - a) by (field; lra)];
      (split; [now left | nra]).
  - destruct (Exact.leb_spec Exact.one (exact (cell_to c))); [rewrite Exact.real_one in *; lra|].
    destruct (IH _ rest) as (other & u & ? & ?); [lra|]. exists other, u. simpl. auto.
Qed.

(** No slope may be steeper, so that the field is Lipschitz. *)
Definition steepest := Exact.of_Z (10 ^ 30).

Section Flow.
  (* P is the problem, whose limits are of y, w and what is held. Q is the map. *)
  Context (P Q : system) (F : flowing).
  Notation C := (trace F).
  Notation n := (states P).
  Notation K := (part_count C).
  Notation E := (exacts (remainders F)).
  Notation wide := (exacts (wider F)).
  Notation rates := (rates P C).
  Notation on_path := (on_path C).
  Let still j := Exact.eqb (wide j) Exact.zero.
  Let nothing := Block [] [] Always.
  Let point_inputs := [n; disturbances P; length (outputs (varying C))].

  Definition limit_value (w h y : list R) (b : block) : R := (values [y; w; h] b).[0].
  Definition within (w h y : list R) : Prop := Forall (fun b => limit_value w h y b <= 0) (watched F).
  Fixpoint part_start (w h x : list R) (k : nat) : list R :=
    match k with O => x | S k => on_path w h (part_start w h x k) 1 end.
  Definition look_value (w h x : list R) (l : look) : R :=
    let v := if calm l then centre P else w in let y := part_start v h x (Nat.min (look_part l) K) in
    let s := exact (look_share l) in
    limit_value w h (if Exact.eqb s Exact.zero then y else on_path v h y (real s))
      (nth (looked_at l) (watched F) nothing)
    + real (exact (look_room l)).
  Definition looks_hold (w h x : list R) : Prop := Forall (fun l => look_value w h x l <= 0) (looks F).
  Definition carries (w x : list R) : Prop := Forall (fun v => v <= 0) (values [x; w] (carried F)).
  Definition displaced (y e : list R) : list R := listing n (fun j => y.[j] + e.[j]).
  Definition small (bound : nat -> Exact.t) (e : list R) : Prop :=
    forall j, (j < n)%nat -> Rabs e.[j] <= real (bound j).

  Definition built_limit (w h y : list polynomial) (b : block) := r <- built_values [y; w; h] b;; done (nth 0 r nought).

  Fixpoint built_starts (w h x : list polynomial) (k : nat) : builder (nat -> list polynomial) :=
    match k with
    | O => done (fun _ => x)
    | S k => before <- built_starts w h x k;; y <- built_values [before k; w; h; [Const Exact.one]] (path C);;
             y <- build_all sealed y;; done (fun i => if (i <=? k)%nat then before i else y)
    end.

  Definition built_look (w h middle : list polynomial) (starts calms : nat -> list polynomial) (l : look) :=
    let y := (if calm l then calms else starts) (Nat.min (look_part l) K) in let s := exact (look_share l) in
    y <- (if Exact.eqb s Exact.zero then done y
          else built_values [y; if calm l then middle else w; h; [Const s]] (path C));;
    v <- built_limit w h y (nth (looked_at l) (watched F) nothing);; done (add v (Const (exact (look_room l)))).

  Definition built_looks (w h x : list polynomial) : builder ((nat -> list polynomial) * list polynomial) :=
    middle <- built_values [[]] (disturbance_box P);; starts <- built_starts w h x K;;
    calms <- built_starts middle h x K;;
    rows <- build_all (built_look w h middle starts calms) (looks F);; done (starts, rows).

  (** The region, whose faces must follow from W and from what is known. *)
  Definition built_root (w known inputs : list polynomial) : builder box :=
    let sides := combine inputs (map (fun '(l, u) => (exact l, exact u)) (region_ends F)) in
    faces <- built_holds [w] (disturbance_box P);;
    _ <- follows [] known (assumed_of faces) (flat_map (fun '(p, (l, u)) => [sub (Const l) p; sub p (Const u)]) sides);;
    done (boxed 0 sides).

  Definition built_about (w h y : list polynomial) : builder (box * list polynomial) :=
    each <- build_all (built_limit w h y) (watched F);; root <- built_root w each (y ++ w ++ h);; done (root, each).

  Definition error_box (bound : nat -> Exact.t) (e : list polynomial) : box :=
    boxed 100 (listing n (fun j => (nth j e nought, (Exact.neg (bound j), bound j)))).
  Definition built_displaced (y e : list polynomial) : list polynomial :=
    listing n (fun j => if still j then nth j y nought else add (nth j y nought) (nth j e nought)).

  (** A point that meets the watched limits meets those of the problem, and the field is defined there. *)
  Definition built_stated (w h y : list polynomial) : builder unit :=
    r <- built_about w h y;; u <- built_values [h] (all_held C);;
    first <- built_holds [y; w; u] (limits P);; second <- built_holds [y; w; u] (dynamics P);;
    inspect (fun g =>
      let direct f := forallb is_inequality [f] &&& all (fun p => by_pieces g p (snd r)) (excesses margin [f]) in
      on_cover (fst r) (snd r) (slope_tree F) (map goal_of (filter (fun f => negb (direct f)) (first ++ second)))).

  Definition built_column (j : nat) (w h y : list polynomial) : builder unit :=
    g <- built_rates P C w h y;; d <- derived (after_inputs point_inputs) (Pos.of_succ_nat j) g;;
    r <- built_about w h y;;
    let slope i := nth i (fst d) nought in let most i := Const (exacts2 (slope_table F) i j) in
    bounding (fst r) (snd r) (slope_tree F) (listing n (fun i => sub (slope i) (most i))
      ++ listing n (fun i => sub (neg (slope i)) (if (i =? j)%nat then Const steepest else most i))
      ++ listing n (fun i => sub (most i) (Const steepest))) (snd d).

  (** A path begins at its start, and the states that count as still are so. *)
  Definition built_identities (first : positive) (s w h y : list polynomial) : builder unit :=
    start <- built_values [y; w; h; [nought]] (path C);; _ <- agreeing [Flat] first start y;;
    p <- built_values [y; w; h; s] (path C);; g <- built_rates P C w h y;;
    _ <- vanishing [Flat; Expanded] first symbol
           (listing n (fun j => if still j then sub (nth j p nought) (nth j y nought) else nought)
            ++ listing n (fun j => if still j then nth j g nought else nought));;
    step <- built_values [] (step_length P);; on_cover [] [] [Bounded] [goal_of (Below (neg (nth 0 step nought)))].

  (** The map's limits are the looks. *)
  Definition built_premises (first : positive) (w x : list polynomial) : builder unit :=
    let flat := rewritten Flat first symbol in
    h <- built_values [x; w] (varying C);; now <- built_holds [x] (limits Q);; known <- flat (assumed_of now);;
    root <- built_root w known (x ++ w);; each <- build_all (built_limit w h x) (watched F);; each <- flat each;;
    _ <- follows root known [] each;; r <- built_looks w h x;; rows <- flat (snd r);;
    own <- built_values [x; w] (carried F);; own <- flat own;; _ <- follows root known [] own;;
    next <- built_values [fst r K; w] (carried F);; later <- flat next;;
    follows root (known ++ later) [] rows.

  (** The map's successor is the end of the path, plus any error within the remainder. *)
  Definition built_arrival (first : positive) (w x e : list polynomial) : builder unit :=
    h <- built_values [x; w] (varying C);; u <- built_values [h] (all_held C);; own <- built_values [x; w] (held P);;
    _ <- agreeing [Flat; Expanded] first u own;;
    v <- built_values [w; e] (embedding F);; faces <- built_holds [w] (disturbance_box P);;
    wanted <- built_holds [v] (disturbance_box Q);;
    _ <- require ((length v =? disturbances Q)%nat &&& forallb is_inequality wanted);;
    _ <- follows (error_box E e) (assumed_of faces) (assumed_of faces) (excesses margin wanted);;
    starts <- built_starts w h x K;; step <- built_step Q x v;;
    agreeing [Flat] first (fst step) (built_displaced (starts K) e).

  Definition mixed (rows : list polynomial) : mixture -> polynomial :=
    fold_right (fun '(c, i) => add (scale (Exact.abs (exact c)) (nth i rows nought))) nought.

  (** The limit is at most 0, or at most its chord. *)
  Definition built_chord (w h y rows : list polynomial) (s : polynomial) (chord : nat * (mixture * mixture)) :=
    let before := mixed rows (fst (snd chord)) in
    v <- built_limit w h y (nth (fst chord) (watched F) nothing);; v <- collected v;;
    rise <- collected (sub (mixed rows (snd (snd chord))) before);; rise <- multiply s rise;;
    bulge <- collected (sub v (add before rise));;
    if never_positive 0 bulge then done nought else most <- larger (neg v) (neg bulge);; done (neg most).

  Definition built_cell (w h e rows : list polynomial) (starts : nat -> list polynomial) (s : polynomial) (c : cell) :=
    let from := exact (cell_from c) in let time := add (Const from) (scale (Exact.sub (exact (cell_to c)) from) s) in
    y <- built_values [starts (cell_part c); w; h; [time]] (path C);;
    build_all (built_chord w h (built_displaced y e) rows s) (chords c).

  Definition built_cells (root : box) (w h e rows : list polynomial) starts s (cover : watch) :=
    more <- build_all (fun l => p <- built_look w h w starts starts (fst l);; done (p, snd l)) (implied cover);;
    goals <- build_all (built_cell w h e (rows ++ map fst more) starts s) (watch_cells cover);;
    bounding root rows (watch_tree cover) (map (fun r => sub (fst r) (mixed rows (snd r))) more ++ concat goals) [].

  Definition built_in_parts (source : graph) (w h : list polynomial) (starts : nat -> list polynomial) s b ps :=
    build_all (fun k => let given := concat [[s; b; nought]; starts k; w; h] in
      copied Plain (after_inputs (part_inputs P C)) source
        (fun i => nth (Nat.pred (Pos.to_nat i)) given nought) ps) (seq 0 K).

  (** A guard goes with the tree of the first state that it uses. *)
  Definition first_state (g : graph) (p : polynomial) : nat :=
    let used := fst (needed g [p]) in hd O (filter (fun j => Map.mem (Pos.of_succ_nat j) used) (seq 0 n)).

  Definition built_sums (root : box) (rows : list polynomial) (excess : nat -> polynomial) (guards : list polynomial) :=
    let last := list_max (tree_of_state F) in let owns c j := (nth j (tree_of_state F) O =? c)%nat in
    inspect (fun g => build_all (fun c => bounding root rows (nth c (defect_trees F) [])
      (listing n (fun j => if owns c j then excess j else nought))
      (filter (fun p => owns c (if (last =? 0)%nat then O else first_state g p)) guards)) (seq 0 (S last))).

  Definition built_covers (defects : list polynomial * list polynomial * graph) (w h x e : list polynomial) b s :=
    about <- built_about w h x;; r <- built_looks w h x;;
    let root := fst about ++ boxed 0 [(b, (Exact.zero, Exact.one)); (s, (Exact.zero, Exact.one))] ++ error_box wide e in
    sizes <- built_in_parts (snd defects) w h (fst r) s b (fst (fst defects));;
    guards <- built_in_parts (snd defects) w h (fst r) s b (snd (fst defects));;
    let excess j := sub (weighted K (fun _ => Exact.one) (fun k => nth j (nth k sizes []) nought))
      (Const (exacts (defect_bounds F) j)) in
    _ <- built_sums root (snd r) excess (concat guards);;
    _ <- build_all (built_cells root w h e (snd r) (fst r) s) (limit_covers F);; done tt.

  Definition weights_accepted (i : nat) : bool :=
    let row := nth i (weight_rows F) ([], []) in let G := exacts (fst row) in let span := exact (piece_length F) in
    (negb (Exact.leb span Exact.zero)
      &&& Exact.leb (Exact.of_Z (Z.of_nat K)) (Exact.mul (Exact.of_Z (Z.of_nat (length (snd row)))) span))
    &&& weighed n (slope_table F) span G (fun j => if (j =? i)%nat then Exact.one else Exact.zero) (snd row)
    &&& never_positive 0 (sub (weighted n G (fun j => Const (exacts (defect_bounds F) j))) (Const (E i))).

  Definition watches (l k : nat) (c : cell) : bool :=
    (cell_part c =? k)%nat &&& existsb (fun chord => fst chord =? l)%nat (chords c).
  Definition numbers_accepted : bool :=
    ((0 <? K)%nat &&& (states Q =? n)%nat)
    &&& below n (fun j => Exact.leb Exact.zero (E j) &&& (still j ||| negb (Exact.leb (wide j) (E j)))
      &&& weights_accepted j)
    &&& below (length (watched F)) (fun l => below K (fun k => reaches Exact.zero (filter (watches l k) (cells F)))).

  Let at_point (m : list polynomial -> list polynomial -> list polynomial -> builder unit) :=
    m (group point_inputs 1) (group point_inputs 2) (group point_inputs 0).
  Definition field_accepted : bool :=
    succeeds point_inputs (at_point built_stated)
    &&& below n (fun j => still j ||| succeeds point_inputs (at_point (built_column j))).

  Definition map_accepted : bool :=
    let run sizes m := succeeds sizes (m (after_inputs sizes) (group sizes)) in
    run (1%nat :: point_inputs) (fun first i => built_identities first (i 0) (i 2) (i 3) (i 1))%nat
    &&& run [n; disturbances P] (fun first i => built_premises first (i 1) (i 0))%nat
    &&& run [n; disturbances P; n] (fun first i => built_arrival first (i 1) (i 0) (i 2))%nat.

  Definition covers_accepted : bool :=
    let sizes := point_inputs ++ [2%nat; n] in let i := group sizes in
    match closed (part_inputs P C) (built_defects P C) with
    | Some defects =>
      succeeds sizes (built_covers defects (i 1) (i 2) (i 0) (i 4) (nth 0 (i 3) nought) (nth 1 (i 3) nought))%nat
    | None => false
    end.

  Definition flow_accepted : bool := numbers_accepted &&& field_accepted &&& map_accepted &&& covers_accepted.

  Lemma still_small e j : small wide e -> (j < n)%nat -> still j = true -> e.[j] = 0.
  Proof.
    intros H own%H. unfold still. destruct (Exact.eqb_spec (wide j) Exact.zero) as [null|]; [intros _ | easy].
    rewrite null, Exact.real_zero in own. unfold Rabs in own. destruct (Rcase_abs _); lra.
  Qed.

  Section Solution.
    Context (z : valuation).
    Notation reals := (map (value z)).

    Lemma yields_limit w h y b :
      yields z (built_limit w h y b) (fun p => value z p = limit_value (reals w) (reals h) (reals y) b).
    Proof. unfold built_limit. build. now rewrite value_nth, H. Qed.

    Lemma yields_limits w h y : yields z (build_all (built_limit w h y) (watched F)) (fun r =>
      nonpositive z r <-> within (reals w) (reals h) (reals y)).
    Proof.
      apply (yields_weaken _ _ _ _ (yields_map z _ _ _ _ (yields_limit w h y))). intros r H. unfold within.
      now rewrite <- (Forall_map (value z) (fun v => v <= 0)), H, Forall_map.
    Qed.

    Lemma yields_starts w h x k : yields z (built_starts w h x k) (fun starts =>
      forall i, (i <= k)%nat -> reals (starts i) = part_start (reals w) (reals h) (reals x) i).
    Proof.
      pose proof (fun l => yields_map z _ _ _ l (yields_sealed z)) as seal.
      induction k as [|k IH]; cbn [built_starts]; build.
      - now replace i with O by lia.
      - destruct (Nat.leb_spec i k); [auto|]. replace i with (S k) by lia. etransitivity; [exact H|].
        etransitivity; [exact H0|]. cbn [map value]. now rewrite H1, Exact.real_one.
    Qed.
    Local Hint Resolve yields_limit yields_limits yields_starts : yields.

    Lemma yields_look w h x middle starts calms l : yields z (built_look w h middle starts calms l) (fun p =>
      reals middle = centre P ->
      (forall i, (i <= K)%nat -> reals (starts i) = part_start (reals w) (reals h) x i) ->
      (forall i, (i <= K)%nat -> reals (calms i) = part_start (reals middle) (reals h) x i) ->
      value z p = look_value (reals w) (reals h) x l).
    Proof.
      unfold built_look, look_value. cbv zeta.
      pose proof (fun y : list polynomial => yields_done z y (eq y) eq_refl) as stay.
      destruct (Exact.eqb _ _), (calm l); build; subst; rewrite value_add, H, ?H0; cbn [map];
        now rewrite ?H2, ?H3, ?H1, ?H4 by apply Nat.le_min_r.
    Qed.

    Lemma yields_looks w h x : yields z (built_looks w h x) (fun r =>
      (forall i, (i <= K)%nat -> reals (fst r i) = part_start (reals w) (reals h) (reals x) i) /\
      (nonpositive z (snd r) <-> looks_hold (reals w) (reals h) (reals x))).
    Proof.
      pose proof (fun m starts calms => yields_all z _ _ (looks F) (yields_look w h (reals x) m starts calms)) as each.
      unfold built_looks, looks_hold. build. clear each. split; [easy|]. cbn [snd].
      induction H as [|l p ? ? here _ IH]; [easy|]. now rewrite !Forall_cons_iff, IH, here.
    Qed.

    Lemma yields_root w known inputs : yields z (built_root w known inputs) (fun root =>
      in_W P (reals w) -> nonpositive z known -> inside z root).
    Proof.
      unfold built_root. cbv zeta. build. apply inside_boxed.
      specialize (H (Forall_nil _) H2 (assumed_sound _ _ (proj2 H0 (proj2 H1)))). apply Forall_flat_map in H. revert H.
      apply Forall_impl. intros (p, (l, u)). rewrite !Forall_cons_iff, !value_sub. simpl. lra.
    Qed.
    Local Hint Resolve yields_looks yields_root : yields.

    Lemma yields_about w h y : yields z (built_about w h y) (fun r =>
      in_W P (reals w) -> within (reals w) (reals h) (reals y) -> inside z (fst r) /\ nonpositive z (snd r)).
    Proof. unfold built_about. build. cbn [fst snd]. tauto. Qed.
    Local Hint Resolve yields_about : yields.

    Lemma inside_errors bound e : small bound (reals e) -> inside z (error_box bound e).
    Proof.
      intros H. apply inside_boxed, Forall_map, Forall_forall. intros j (_ & own%H)%in_seq. cbn [fst snd].
      rewrite value_nth, Exact.real_neg. unfold Rabs in own. destruct (Rcase_abs _); lra.
    Qed.

    Lemma real_displaced y e : small wide (reals e) -> reals (built_displaced y e) = displaced (reals y) (reals e).
    Proof.
      intros H. unfold built_displaced, displaced, listing. rewrite map_map. apply map_ext_in.
      intros j (_ & own)%in_seq.
      destruct (still j) eqn:stays; rewrite ?value_add, !value_nth, ?(still_small _ _ H own stays); ring.
    Qed.

    Lemma yields_stated w h y :
      yields z (built_stated w h y) (fun _ => in_W P (reals w) -> within (reals w) (reals h) (reals y) ->
      let given := [reals y; reals w; values [reals h] (all_held C)] in holds given (limits P) /\
        holds given (dynamics P)).
    Proof.
      unfold built_stated. do 4 (eapply yields_bind; [solve [eauto 2 with yields] | intro]). apply yields_inspect.
      intros g.
      cbv zeta. build. cbn [map] in *. destruct H4 as (root & rows); try easy.
      rewrite <- H3, <- H2, <- H1, <- Forall_app.
      specialize (H root rows). rewrite Forall_map, Forall_forall in H. apply Forall_forall. intros f listed.
      specialize (H f). rewrite filter_In in H.
      destruct (forallb is_inequality [f]) eqn:plain; [destruct (all _ _) eqn:each in H|]; auto using goal_of_sound.
      apply (Forall_inv (l := [])), excesses_sound; [easy|]. revert each. apply all_sound.
      intros p. now apply by_pieces_sound.
    Qed.

    Lemma yields_identities first s w h y : yields z (built_identities first s w h y) (fun _ =>
      0 < length_of_step P /\ on_path (reals w) (reals h) (reals y) 0 = reals y /\ forall j, (j < n)%nat ->
        still j = true ->
      (values [reals y; reals w; reals h; reals s] (path C)).[j] = (reals y).[j] /\
        (rates (reals w) (reals h) (reals y)).[j] = 0).
    Proof.
      unfold built_identities. build. cbn [map] in *. rewrite value_nought in *.
      split; [|split; [unfold on_path; congruence|]].
      - pose proof (goal_of_sound _ _ (Forall_inv (H (Forall_nil _) (Forall_nil _)))) as positive.
        cbn [true_of] in positive.
        rewrite value_neg, value_nth, H0 in positive. unfold length_of_step. lra.
      - intros j own stays. destruct (proj1 (Forall_app _ _ _) (H1 (value_symbol z))) as (A & B).
        generalize (Forall_listing _ _ _ A j own), (Forall_listing _ _ _ B j own).
        rewrite stays, value_sub, !value_nth, H2, H3. lra.
    Qed.

    Lemma yields_premises first w x : yields z (built_premises first w x) (fun _ =>
      let h := values [reals x; reals w] (varying C) in in_W P (reals w) -> in_X Q (reals x) ->
        within (reals w) h (reals x) /\
      carries (reals w) (reals x) /\
        (carries (reals w) (part_start (reals w) h (reals x) K) -> looks_hold (reals w) h (reals x))).
    Proof.
      assert (flat : forall ps, yields z (rewritten Flat first symbol ps) (fun qs =>
        nonpositive z qs <-> nonpositive z ps))
        by (intros ps; apply (yields_weaken _ _ _ _ (yields_rewritten _ _ _ _ _));
          auto using nonpositive_same, value_symbol).
      unfold built_premises. cbv zeta. revert flat. generalize (rewritten Flat first symbol). intros flatten flat.
      build. clear flat.
      cbn [map] in *. destruct H6 as (starts & rows). rewrite starts, H13 in * by easy. unfold carries.
      rewrite <- H1, <- H4, !Forall_map. pose proof (Forall_nil (fun p => value z p <= 0)) as none.
      assert (known : nonpositive z a1) by apply H11, assumed_sound, H12, H15. specialize (H10 H14 known).
      split; [apply H9, H8; auto|]. split; [apply H3; auto|]. intros next%H0. apply rows, H5, H; auto.
      now apply Forall_app.
    Qed.

    Lemma yields_arrival first w x e : yields z (built_arrival first w x e) (fun _ =>
      let h := values [reals x; reals w] (varying C) in let v := values [reals w; reals e] (embedding F) in
      values [h] (all_held C) = values [reals x; reals w] (held P) /\
      (in_W P (reals w) -> small E (reals e) -> small wide (reals e) ->
       in_W Q v /\ successor Q (reals x) v = displaced (part_start (reals w) h (reals x) K) (reals e))).
    Proof.
      unfold built_arrival. cbv zeta. build. cbn [map] in *. split; [congruence|]. intros (_ & W) near nearer.
      apply both in H3 as (sized%Nat.eqb_eq & plain). rewrite <- H6, <- H10, <- H1, <- real_displaced, <- H by easy.
      split; [|symmetry; apply H0]. split; [now rewrite map_length|].
      apply H4, excesses_sound, H2; try apply assumed_sound; try tauto.
      now apply inside_errors.
    Qed.

    Lemma mixed_nonpositive rows m : nonpositive z rows -> value z (mixed rows m) <= 0.
    Proof.
      intros H. induction m as [|(c, i) m IH]; cbn [mixed fold_right]; [rewrite value_nought; lra|].
      rewrite value_add, value_scale, Exact.real_abs. pose proof (Rabs_pos (real (exact c))). fold (mixed rows m).
      enough (value z (nth i rows nought) <= 0) by nra. rewrite Forall_forall in H.
      destruct (nth_in_or_default i rows nought) as [| ->]; [auto | rewrite value_nought; lra].
    Qed.

    Lemma yields_chord w h y rows s chord : yields z (built_chord w h y rows s chord) (fun p =>
      nonpositive z rows -> 0 <= value z s <= 1 -> value z p <= 0 ->
      limit_value (reals w) (reals h) (reals y) (nth (fst chord) (watched F) nothing) <= 0).
    Proof.
      unfold built_chord. cbv zeta. do 5 (eapply yields_bind; [solve [eauto 2 with yields] | intro]).
      destruct (never_positive _ _) eqn:constant; [apply (never_positive_sound z) in constant|]; build;
        match goal with H : nonpositive z rows |- _ =>
          pose proof (mixed_nonpositive _ (fst (snd chord)) H);
            pose proof (mixed_nonpositive _ (snd (snd chord)) H) end;
        rewrite ?value_neg, ?value_sub, ?value_add in *; unfold Rmax in *; try destruct (Rle_dec _ _); nra.
    Qed.

    Definition cell_holds (w h x e : list R) (s : R) (c : cell) : Prop := (cell_part c <= K)%nat ->
      let y := displaced (on_path w h (part_start w h x (cell_part c)) (time_in c s)) e in
      Forall (fun chord => limit_value w h y (nth (fst chord) (watched F) nothing) <= 0) (chords c).

    Lemma yields_cell w h x e rows starts s c : yields z (built_cell w h e rows starts s c) (fun goals =>
      (forall i, (i <= K)%nat -> reals (starts i) = part_start (reals w) (reals h) x i) -> small wide (reals e) ->
      nonpositive z rows -> 0 <= value z s <= 1 -> nonpositive z goals ->
        cell_holds (reals w) (reals h) x (reals e) (value z s) c).
    Proof.
      pose proof (fun y => yields_all z _ _ (chords c) (yields_chord w h y rows s)) as each. unfold built_cell.
      cbv zeta. build.
      clear each. intros part. rewrite real_displaced, H0 in H by easy. cbn [map] in H.
      rewrite value_add, value_scale, Exact.real_sub, H1 in H by easy. clear H0.
      induction H; [easy|]. apply Forall_cons_iff in H5 as (? & ?). constructor; [now apply H | now apply IHForall2].
    Qed.

    Lemma yields_cells root w h x e rows starts s cover :
      yields z (built_cells root w h e rows starts s cover) (fun _ =>
      (forall i, (i <= K)%nat -> reals (starts i) = part_start (reals w) (reals h) x i) -> small wide (reals e) ->
      nonpositive z rows -> 0 <= value z s <= 1 -> inside z root ->
      Forall (cell_holds (reals w) (reals h) x (reals e) (value z s)) (watch_cells cover)).
    Proof.
      eapply yields_bind; [apply (yields_all z _ (fun _ _ => True)) | intros more].
      { intros l. apply (yields_bind _ _ _ _ _ (yields_look w h x _ _ _ _)). intros p. now apply yields_done. }
      pose proof (yields_all z _ _ (watch_cells cover) (yields_cell w h x e (rows ++ map fst more) starts s)) as each.
      build. destruct H as ((below & goals)%Forall_app & _); try easy. clear each H1.
      assert (nonpositive z (rows ++ map fst more)).
      { apply Forall_app. split; [easy|]. rewrite Forall_map in *. revert below. apply Forall_impl. intros r.
        rewrite value_sub. pose proof (mixed_nonpositive rows (snd r) H4). lra. }
      induction H0; [easy|]. apply Forall_app in goals as (? & ?). auto.
    Qed.

    Lemma yields_sums root rows excess guards : yields z (built_sums root rows excess guards) (fun _ =>
      inside z root -> nonpositive z rows -> nonpositive z (listing n excess) /\ Forall (apart z) guards).
    Proof.
      apply yields_inspect. intros g. eapply yields_weaken; [apply yields_all; intros c; apply yields_bounding|].
      cbv beta. intros r H _ here known.
      match type of H with Forall2 ?R ?l _ => assert (each : forall c, In c l -> R c tt) end.
      { induction H; [easy|]. intros c [<-|]; [easy | now apply IHForall2]. }
      assert (owned : forall j, In (nth j (tree_of_state F) O) (seq 0 (S (list_max (tree_of_state F))))).
      { intros j. apply in_seq. destruct (nth_in_or_default j (tree_of_state F) O) as [listed | ->]; [|lia].
        apply (proj1 (Forall_forall _ _) (proj1 (list_max_le _ _) (le_n _))) in listed. lia. }
      split; [apply Forall_map|]; apply Forall_forall.
      - intros j (_ & own)%in_seq. destruct (each _ (owned j) here known) as (sums & _).
        generalize (Forall_listing _ _ _ sums j own). now rewrite Nat.eqb_refl.
      - intros p listed. set (j := if (list_max (tree_of_state F) =? 0)%nat then O else first_state g p).
        eapply Forall_forall; [apply (each _ (owned j) here known)|]. apply filter_In.
        split; [easy | apply Nat.eqb_refl].
    Qed.
    Local Hint Resolve yields_sums : yields.

    Context (source : graph) (Z : list (list R) -> valuation).
    Context (family : forall given, solves (Z given) source /\ extends (part_inputs P C) (Z given) given).

    Lemma yields_in_parts w h starts s b ps :
      yields z (built_in_parts source w h starts s b ps) (fun each => forall k, (k < K)%nat ->
      reals (nth k each []) = map (value (Z [[value z s; value z b; 0]; reals (starts k); reals w; reals h])) ps).
    Proof.
      set (goal k := map (value (Z [[value z s; value z b; 0]; reals (starts k); reals w; reals h])) ps).
      eapply yields_weaken; [apply (yields_map z _ reals goal)|].
      - intros k. eapply yields_weaken; [apply yields_copied|]. intros qs H. apply H; [apply family|]. intros i input.
        rewrite (proj2 (family _) i input), value_nth, concat_map. cbn [map]. now rewrite value_nought.
      - intros each H k part. rewrite <- (map_nth reals), H, (nth_indep _ _ (goal O)), map_nth, seq_nth; try easy.
        now rewrite map_length, seq_length.
    Qed.

    Lemma yields_covers sizes guards w h x e b s : yields z (built_covers (sizes, guards, source) w h x e b s) (fun _ =>
      in_W P (reals w) -> within (reals w) (reals h) (reals x) -> looks_hold (reals w) (reals h) (reals x) ->
      0 <= value z s <= 1 -> 0 <= value z b <= 1 -> small wide (reals e) ->
      let y k := Z [[value z s; value z b; 0]; part_start (reals w) (reals h) (reals x) k; reals w; reals h] in
      (forall k, (k < K)%nat -> Forall (apart (y k)) guards) /\
      (forall j, (j < n)%nat -> summed K (fun k => value (y k) (nth j sizes nought))
        <= real (exacts (defect_bounds F) j)) /\
      Forall (cell_holds (reals w) (reals h) (reals x) (reals e) (value z s)) (cells F)).
    Proof.
      pose proof (fun root rows starts =>
        yields_all z _ _ (limit_covers F) (yields_cells root w h (reals x) e rows starts s)) as each.
      pose proof yields_in_parts as copies. unfold built_covers. cbv zeta. cbn [fst snd]. build. clear each copies.
      destruct H3 as (starts & rows). apply rows in H7. clear rows. rename H7 into rows. set (root := fst a ++ _) in *.
      assert (here : inside z root).
      { apply Forall_app. split; [now apply H4|]. apply Forall_app.
        split; [apply inside_boxed | now apply inside_errors].
        repeat apply Forall_cons; try apply Forall_nil; cbn [fst snd]; rewrite ?Exact.real_zero, ?Exact.real_one; lra. }
      destruct (H0 here rows) as (sums & away). rewrite Forall_concat in away.
      split; [|split].
      - intros k part. apply (Forall_map _ (fun v => v <> 0)). rewrite <- starts, <- H1 by lia. apply Forall_map.
        destruct (nth_in_or_default k a2 []) as [| ->]; [|easy]. now apply (proj1 (Forall_forall _ _) away).
      - intros j own. generalize (Forall_listing _ _ _ sums j own). rewrite value_sub, value_weighted.
        intros less%Rminus_le.
        eapply Rle_trans; [right | exact less]. apply summed_eq. intros k part. unfold real_vector.
        rewrite Exact.real_one, !value_nth, H2, starts by lia. ring.
      - apply Forall_flat_map. clear - H starts rows here H8 H10. induction H; auto.
    Qed.
  End Solution.

  (** ** What follows *)

  Definition solution_from (x w : list R) (y : R -> list R) : Prop := y 0 = x /\ forall t, 0 <= t <= length_of_step P ->
    length (y t) = n /\ forall i, (i < n)%nat -> derivable_pt_lim (fun t => (y t).[i]) t (right_side P x w (y t)).[i].

  Definition allowed (x w y : list R) : Prop :=
    let given := [y; w; values [x; w] (held P)] in (length y = n /\ holds given (limits P)) /\ holds given (dynamics P).

  Definition without_error (w : list R) : list R := values [w; repeat 0 n] (embedding F).

  Context (ok : flow_accepted = true).

  Lemma all_accepted : numbers_accepted = true /\ field_accepted = true /\ map_accepted = true /\
    covers_accepted = true.
  Proof using ok. now destruct (both _ _ ok) as (((? & ?)%both & ?)%both & ?). Qed.

  Lemma numbers_sound : (0 < K)%nat /\ states Q = n /\
    (forall j, (j < n)%nat -> 0 <= real (E j) /\ (still j = true \/ real (E j) < real (wide j)) /\ exists G,
       weighs n (real_table (slope_table F)) (INR K) (single j 1) G /\ dot n G (real_vector (exacts (defect_bounds F)))
         <= real (E j)) /\
    forall l k t, (l < length (watched F))%nat -> (k < K)%nat -> 0 <= t <= 1 ->
      exists c s, In c (cells F) /\ watches l k c = true /\ 0 <= s <= 1 /\ t = time_in c s.
  Proof using ok.
    destruct (both _ _ (proj1 all_accepted)) as (((?%Nat.ltb_lt & ?%Nat.eqb_eq)%both & each)%both & timed).
    do 2 (split; [easy|]). split.
    - intros j own. destruct (both _ _ (below_sound _ _ _ each own)) as ((size%leb_sound & room)%both & weights).
      rewrite Exact.real_zero in size. split; [easy|].
      split; [destruct (still j), (Exact.leb_spec (wide j) (E j)); now auto|].
      apply both in weights
        as (((positive & long%leb_sound)%both & weights)%both & total%(never_positive_sound (fun _ => 0))).
      destruct (Exact.leb_spec (exact (piece_length F)) Exact.zero); [easy|]. evaluate in *.
      rewrite <- !INR_IZR_INZ in long.
      apply weighed_sound in weights as (l & d & L); [|easy]. rewrite value_weighted in total. eexists.
      split; [|exact (Rminus_le _ _ total)].
      exists l, d. intros i (-> & during)%L. split; [|intros; apply during; lra].
      unfold real_vector, single. destruct (i =? j)%nat; now evaluate.
    - intros l k t listed part range. pose proof (below_sound _ _ _ (below_sound _ _ _ timed listed) part) as reached.
      apply (reaches_sound t) in reached as (c & s & (? & ?)%filter_In & ?); [eauto 6 | now rewrite Exact.real_zero].
  Qed.

  Section Step.
    Context (x w : list R) (X : in_X Q x) (W : in_W P w).
    Let h := values [x; w] (varying C).
    Let start := part_start w h x.
    Let zeros := repeat 0 n.

    Lemma x_counted : length x = n.
    Proof using ok X. rewrite (proj1 X). apply numbers_sound. Qed.

    Local Ltac counted := cbn [map length app point_inputs]; unfold h, values;
      rewrite ?map_length, ?(proj1 W), ?x_counted; congruence.

    Lemma identities y s : length y = n -> 0 < length_of_step P /\ on_path w h y 0 = y /\
      forall j, (j < n)%nat -> still j = true -> (on_path w h y s).[j] = y.[j] /\ (rates w h y).[j] = 0.
    Proof using ok W.
      intros ?. destruct all_accepted as (_ & _ & ((run & _)%both & _)%both & _).
      apply (succeeds_sound [[s]; y; w; h] _ run);
        [cbn [map length]; unfold point_inputs, h, values; rewrite map_length, (proj1 W); congruence|].
      intros z given. apply (yields_weaken _ _ _ _ (yields_identities z _ _ _ _ _)). now rewrite !given.
    Qed.

    Lemma path_counted y s : length (on_path w h y s) = n.
    Proof using ok X W. rewrite <- x_counted, <- (proj1 (proj2 (identities x 0 x_counted))). unfold on_path, values.
    now rewrite !map_length. Qed.

    Lemma start_counted k : length (start k) = n.
    Proof using ok X W. destruct k; [apply x_counted | apply path_counted]. Qed.

    Lemma arrival e : length e = n -> values [h] (all_held C) = values [x; w] (held P) /\ (small E e -> small wide e ->
      let v := values [w; e] (embedding F) in in_W Q v /\ successor Q x v = displaced (start K) e).
    Proof using ok X W.
      intros ?. destruct all_accepted as (_ & _ & (_ & run)%both & _).
      apply (succeeds_sound [x; w; e] _ run); [counted|].
      intros z given. apply (yields_weaken _ _ _ _ (yields_arrival z _ _ _ _)). rewrite !given. intros _ (? & ?). auto.
    Qed.

    Lemma zeros_small : small E zeros /\ small wide zeros.
    Proof using ok.
      split; intros j own; unfold zeros; rewrite nth_repeat, Rabs_R0;
        destruct (proj1 (proj2 (proj2 numbers_sound)) j own) as (? & [stays|] & _);
        try lra. unfold still in stays.
        destruct (Exact.eqb_spec (wide j) Exact.zero) as [->|]; [rewrite Exact.real_zero; lra | easy].
    Qed.

    Lemma calm_arrival : in_W Q (without_error w) /\ successor Q x (without_error w) = start K.
    Proof using ok X W.
      destruct (proj2 (arrival zeros (repeat_length _ _))) as (? & ends); try apply zeros_small. split; [easy|].
      etransitivity; [exact ends|]. apply listing_is; [apply start_counted|]. intros j _. unfold zeros.
      rewrite nth_repeat. ring.
    Qed.

    Lemma premises_hold : within w h x /\ carries w x /\ (carries w (start K) -> looks_hold w h x).
    Proof using ok X W.
      destruct all_accepted as (_ & _ & ((_ & run)%both & _)%both & _). apply (succeeds_sound [x; w] _ run); [counted|].
      intros z given. apply (yields_weaken _ _ _ _ (yields_premises z _ _ _)). rewrite !given. intros _ H. now apply H.
    Qed.

    Lemma point_counted y : length y = n -> map (@length R) [y; w; h] = point_inputs.
    Proof using W. intros ?. cbn [map]. unfold point_inputs, h, values. rewrite map_length, (proj1 W). congruence. Qed.

    Lemma within_allowed y : length y = n -> within w h y -> allowed x w y.
    Proof using ok X W.
      intros sized here. destruct all_accepted as (_ & (run & _)%both & _).
      apply (succeeds_sound _ _ run (point_counted y sized)).
      intros z given. apply (yields_weaken _ _ _ _ (yields_stated z _ _ _)). rewrite !given. cbn [nth]. unfold allowed.
      cbv zeta.
      rewrite (proj1 (arrival zeros (repeat_length _ _))). tauto.
    Qed.

    Lemma column v i j : within w h (listing n v) -> (i < n)%nat -> (j < n)%nat -> still j = false ->
      let M := real_table (slope_table F) i j in
      exists d, moves (fun t => (rates w h (listing n (with_entry j t v))).[i]) (v j) d /\
        (d <= M /\ (i <> j -> - M <= d)) /\ - real steepest <= d <= real steepest.
    Proof using ok W.
      intros here row own moving. destruct all_accepted as (_ & (_ & run)%both & _).
      apply (fun H => below_sound _ _ _ H own) in run.
      cbv beta in run. rewrite moving in run. unfold succeeds in run.
      destruct (closed _ _) as [(a, g)|] eqn:built; [clear run | easy].
      destruct (closed_sound built) as (Z & family & result). set (c t := [listing n (with_entry j t v); w; h]).
      pose proof (fun t => group_is (proj2 (family (c t))) (point_counted _ (listing_length _ _))) as given.
      apply (result R c (fun _ => _)). clear result built. unfold at_point, built_column.
      apply (grants_bind (grants_each (fun t => yields_rates _ _ _ _ _ _))). intros field.
      apply (grants_bind (grants_derived _ _ _ _)). intros d.
      apply (grants_bind (grants_each (fun t => yields_about _ _ _ _))). intros r.
      apply (grants_weaken (grants_each (fun t => yields_bounding _ _ _ _ _ _))).
      intros _ bounds about derives field_is.
      destruct (about (v j)) as (root & rows); rewrite ?given; [easy | |].
      { cbn [c nth]. unfold listing. erewrite map_ext; [exact here|]. intros k. unfold with_entry.
        now destruct (Nat.eqb_spec k j) as [->|]. }
      destruct (bounds _ root rows) as ((upper & (lower & flat)%Forall_app)%Forall_app & guards).
      eexists. split.
      - eapply moves_equal; [apply (derives (fun t => t) (v j)) with (j := i); [|easy] | intros t; cbv beta;
          now rewrite value_nth, field_is, !given | easy].
        intros t k input. rewrite !(proj2 (family _)) by easy. cbn [c concat]. set (place := Nat.pred _).
        destruct (Nat.lt_ge_cases place n), (Pos.eqb_spec k (Pos.of_succ_nat j)) as [chosen|other]; try lia;
          [rewrite !app_nth1, !nth_listing by now rewrite ?listing_length ..| now rewrite !(app_nth2 (listing _ _)),
            !listing_length by now rewrite listing_length];
          unfold with_entry; destruct (Nat.eqb_spec place j); easy || lia.
      - generalize (Forall_listing _ _ _ upper i row), (Forall_listing _ _ _ lower i row),
          (Forall_listing _ _ _ flat i row). unfold real_table, real_vector.
        destruct (Nat.eqb_spec i j); rewrite !value_sub, ?value_neg; cbn [value]; intros; repeat split; easy || lra.
    Qed.

    Context (looked : looks_hold w h x).

    Lemma covers_sound :
      (forall j, (j < n)%nat -> exists d, (exists sums, adds_up K d (real (exacts (defect_bounds F) j)) sums) /\
         forall k s, (k < K)%nat -> 0 <= s <= 1 ->
           moves (fun s => (on_path w h (start k) s).[j]) s ((rates w h (on_path w h (start k) s)).[j] - d k s)) /\
      forall e s, length e = n -> small wide e -> 0 <= s <= 1 -> Forall (cell_holds w h x e s) (cells F).
    Proof using ok X W looked.
      destruct all_accepted as (_ & _ & _ & run). unfold covers_accepted in run. cbv zeta in run.
      destruct (closed _ _) as [((sizes, guards), source)|] eqn:built; [|easy].
      destruct (closed_sound built) as (Z & family & result).
      assert (covered : forall e s b, length e = n -> small wide e -> 0 <= s <= 1 -> 0 <= b <= 1 ->
        let y k := Z [[s; b; 0]; start k; w; h] in (forall k, (k < K)%nat -> Forall (apart (y k)) guards) /\
        (forall j, (j < n)%nat -> summed K (fun k => value (y k) (nth j sizes nought))
          <= real (exacts (defect_bounds F) j)) /\
        Forall (cell_holds w h x e s) (cells F)).
      { intros e s b ? ? ? ?. apply (succeeds_sound [x; w; h; [b; s]; e] _ run); [unfold point_inputs; counted|].
        intros z given.
        apply (yields_weaken _ _ _ _ (yields_covers z _ Z family _ _ _ _ _ _ _ _)).
        rewrite !(value_nth z (group _ 3)), !given.
        intros _ shown. apply shown; try easy. apply premises_hold. }
      split; [|intros e s ? ? ?; apply (covered e s 0); easy || lra].
      pose proof (fun s b => covered zeros s b (repeat_length _ _) (proj2 zeros_small)) as calm. intros j own.
      refine (result _ (in_part start w h) _ (grants_defects P C Z (fun given => proj2 (family given)) start w h _)
        _ j _ own _).
      - intros k. unfold part_inputs. rewrite start_counted. counted.
      - intros s b k S B. now apply (calm s b S B).
      - intros s b S B. now apply (calm s b S B).
    Qed.

    Lemma about_path k s v : (k < K)%nat -> 0 <= s <= 1 ->
      (forall j, (j < n)%nat -> Rabs (v j - (on_path w h (start k) s).[j]) <= real (wide j)) ->
        within w h (listing n v).
    Proof using ok X W looked.
      intros part range near. apply Forall_forall. intros b (l & listed & <-)%(In_nth _ _ nothing).
      destruct (proj2 (proj2 (proj2 numbers_sound)) l k s listed part range)
        as (c & u & among & (<-%Nat.eqb_eq & watching)%both & U & ->).
      apply existsb_exists in watching as (chord & own & <-%Nat.eqb_eq). set (p := on_path _ _ _ _) in *.
      assert (each : Forall (cell_holds w h x (listing n (fun j => v j - p.[j])) u) (cells F)).
      { apply covers_sound; [apply listing_length | | easy]. intros j J. rewrite nth_listing; auto. }
      rewrite Forall_forall in each. specialize (each c among ltac:(lia)). cbv zeta in each.
      rewrite Forall_forall in each.
      erewrite listing_is; [exact (each _ own) | apply listing_length|]. intros j J. unfold displaced.
      rewrite !nth_listing by easy.
      fold start. fold p. ring.
    Qed.

    Lemma begins k : on_path w h (start k) 0 = start k.
    Proof using ok X W. apply (identities _ 0), start_counted. Qed.

    Let middle j := if still j then 0 else (real (E j) + real (wide j)) / 2.

    Lemma middle_is j : (j < n)%nat -> 0 <= middle j <= real (wide j) /\
      (still j = true \/ real (E j) < middle j < real (wide j)).
    Proof using ok.
      intros (? & room & _)%numbers_sound. unfold middle, still in *.
      destruct (Exact.eqb_spec (wide j) Exact.zero) as [->|]; [rewrite Exact.real_zero; split; [lra | now left]|].
      destruct room; [easy | split; [|right]; lra].
    Qed.

    Lemma columns k s v i j : (k < K)%nat -> 0 <= s <= 1 ->
      (forall j, (j < n)%nat -> Rabs (v j - (on_path w h (start k) s).[j]) <= real (wide j)) ->
      (i < n)%nat -> (j < n)%nat -> real (wide j) <> 0 -> let M := real_table (slope_table F) i j in
      exists d, moves (fun t => (rates w h (listing n (with_entry j t v))).[i]) (v j) d /\
        (d <= M /\ (i <> j -> - M <= d)) /\ - real steepest <= d <= real steepest.
    Proof using ok X W looked.
      intros. apply column; [now apply (about_path k s) | easy | easy|]. unfold still.
      destruct (Exact.eqb_spec (wide j) Exact.zero); [now rewrite Exact.real_zero in * | easy].
    Qed.

    Lemma rates_alike u v i : (forall j, (j < n)%nat -> u j = v j) ->
      (rates w h (listing n u)).[i] = (rates w h (listing n v)).[i].
    Proof using. intros same. do 2 f_equal. apply map_ext_in. intros j (_ & ?)%in_seq. auto. Qed.

    (** A curve that solves the equation while it is near the path stays near it. Its field is read at [seen]. *)
    Section Drift.
      Context (y seen : R -> list R) (from : y 0 = x).
      Let error k s j := (y (INR k + s)).[j] - (on_path w h (start k) s).[j].
      Context (follows : forall t, 0 <= t <= INR K -> length (y t) = n /\ length (seen t) = n /\
        forall j, (j < n)%nat -> moves (fun t => (y t).[j]) t (rates w h (seen t)).[j]).
      Context (itself : forall k s, (k < K)%nat -> 0 <= s <= 1 ->
        (forall j, (j < n)%nat -> Rabs (error k s j) <= middle j) -> seen (INR k + s) = y (INR k + s)).

      Lemma error_small k s j : (k < K)%nat -> 0 <= s <= 1 -> (j < n)%nat ->
        Rabs (error k s j) <= middle j /\ Rabs (error k s j) <= real (E j).
      Proof using ok X W looked from follows itself.
        destruct (finite_choice (fun _ _ => 0) _ _ (proj1 covers_sound)) as (d & defects).
        pose proof (fun k s part range => follows _ (within_parts K k s part range)) as solves.
        assert (starts : forall j, error O 0 j = 0).
        { intros i. unfold error. rewrite begins, Rplus_0_r. change (INR 0) with 0. rewrite from. apply Rminus_eq_0. }
        assert (continues : forall k j, error (S k) 0 j = error k 1 j).
        { intros m i. unfold error. now rewrite begins, S_INR, Rplus_0_r. }
        apply (drift_bounded n (real_table (slope_table F)) K error
          (fun k s j => (rates w h (seen (INR k + s))).[j] - ((rates w h (on_path w h (start k) s)).[j] - d j k s))
          (fun k s j => d j k s) (real_vector (exacts (defect_bounds F))) (real_vector E) middle); auto; clear k s j.
        - intros k s j part range own. apply moves_minus; [|now apply defects].
          now apply (moves_shifted (fun t => (y t).[j])), solves.
        - intros k s j sign part range own near unit_sign side. rewrite itself by easy.
          assert (sign * d j k s <= Rabs (d j k s)) by (apply signed_below; unfold Rabs; destruct (Rcase_abs _); lra).
          pose proof (by_axes n j (fun v => (rates w h (listing n v)).[j]) (vec (on_path w h (start k) s))
                        (real_vector wide) (real_table (slope_table F) j)) as lipschitz. cbv zeta in lipschitz.
          refine (_ (lipschitz _ _ (vec (y (INR k + s))) sign _ unit_sign side)); clear lipschitz.
          + rewrite (listing_is n _ (y (INR k + s))), (listing_is n _ (on_path w h (start k) s));
              auto using path_counted; [unfold error, vec; lra | now apply solves].
          + intros u v. apply rates_alike.
          + intros v i close I moving. destruct (columns k s v j i) as (slope & ? & ? & _); eauto.
          + intros i I. eapply Rle_trans; [now apply near | now apply middle_is].
        - intros j own. now apply defects.
        - intros j own. now apply numbers_sound.
        - intros j own. destruct (middle_is j own) as (size & [stays|]); [right | now left].
          assert (level : forall k s, (k < K)%nat -> 0 <= s <= 1 -> error k s j = error k 0 j).
          { intros k s part range. unfold error. set (f s := (y (INR k + s)).[j]). fold (f s) (f 0).
            rewrite begins, (proj1 (proj2 (proj2 (identities _ s (start_counted k))) j own stays)).
            assert (rest : forall t, 0 <= t <= s -> moves f t 0).
            { intros t ?. destruct (solves k t part) as (_ & sized & derives); [lra|].
              apply (moves_shifted (fun t => (y t).[j])), (moves_equal _ _ _ _ _ (derives j own));
                [easy | symmetry; now apply (identities _ 0 sized)]. }
            assert (f s - f 0 <= 0 - 0 /\ 0 - 0 <= f s - f 0); [split | lra];
              [apply (rises_less f (fun _ => 0)) | apply (rises_less (fun _ => 0) f)];
              try easy; intros; exists 0, 0; auto using moves_const, Rle_refl. }
          assert (null : forall k, (k < K)%nat -> error k 0 j = 0)
            by (induction k; intros; [easy | rewrite continues, level; (apply IHk; lia) || lia || lra]).
          intros k s part range. now rewrite level, null, Rabs_R0.
      Qed.
    End Drift.

    Let unit := part_length P C.

    Lemma unit_is : 0 < unit /\ length_of_step P = INR K * unit.
    Proof using ok X W.
      pose proof (lt_0_INR _ (proj1 numbers_sound)). unfold unit, part_length.
      split; [apply Rdiv_lt_0_compat; [apply (identities x 0 x_counted) | easy] | field; lra].
    Qed.

    Lemma rates_are y j : (rates w h y).[j] = unit * (right_side P x w y).[j].
    Proof using ok X W.
      unfold rates. now rewrite (proj1 (arrival zeros (repeat_length _ _))), <- (map_nth (Rmult unit)), Rmult_0_r.
    Qed.

    Lemma solution_exists : exists y, solution_from x w y.
    Proof using ok X W looked.
      destruct unit_is as (positive & whole). pose proof (pos_INR K) as forward.
      pose proof (proj1 numbers_sound) as some.
      set (c t j := end_to_end (fun k s => (on_path w h (start k) s).[j]) K (clamped 0 (INR K) t)).
      assert (placed : forall k s j, (k < K)%nat -> 0 <= s <= 1 -> c (INR k + s) j = (on_path w h (start k) s).[j]).
      { intros k s j ? ?. unfold c. rewrite clamped_is, end_to_end_is; auto using within_parts.
        intros. now rewrite begins. }
      assert (somewhere : forall t, exists k s, (k < K)%nat /\ 0 <= s <= 1 /\
                forall j, c t j = (on_path w h (start k) s).[j]).
      { intros t. destruct (in_some_part K _ some (clamped_within _ _ t forward)) as (k & s & ? & ? & time).
        exists k, s. do 2 (split; [easy|]). intros j. rewrite <- placed, <- time by easy. unfold c.
        now rewrite (clamped_is _ _ (clamped _ _ _)) by now apply clamped_within. }
      destruct (solved_about n (INR K) (real steepest) (fun v => vec (rates w h (listing n v))) c middle
                  (real_vector wide) (vec x) forward) as (z & solved).
      - unfold steepest. rewrite Exact.real_of_Z. now apply IZR_le.
      - apply rates_alike.
      - intros t v i j near I J moving. destruct (somewhere t) as (k & s & part & range & there).
        destruct (columns k s v i j) as (d & ? & _ & ?); eauto. intros m. rewrite <- there. apply near.
      - intros t j own. apply (continuous_until _ (end_to_end _ K)); [easy|]. intros u _. apply end_to_end_continuous.
        destruct (proj1 covers_sound j own) as (d & _ & derives). intros. now apply derives.
      - intros j own. destruct (middle_is j own) as (? & [stays|]); (split; [easy|]); [right | now left].
        assert (level : forall k s, (on_path w h (start k) s).[j] = x.[j]).
        { induction k as [|k IH]; intros s;
            rewrite (proj1 (proj2 (proj2 (identities _ s (start_counted _))) j own stays)); [easy | apply IH]. }
        intros t u. destruct (somewhere t) as (? & ? & _ & _ & ->), (somewhere u) as (? & ? & _ & _ & ->).
        now rewrite !level.
      - set (y t := listing n (z t)). set (seen t := listing n (nearest c middle t (z t))).
        assert (from : y 0 = x) by (apply listing_is; [apply x_counted | apply solved]).
        assert (derives : forall t j, 0 <= t <= INR K -> (j < n)%nat ->
                  derivable_pt_lim (fun t => (y t).[j]) t (rates w h (seen t)).[j]).
        { intros t j ? own. apply (derivable_pt_lim_ext (fun t => z t j)); [|now apply solved].
          intros u. symmetry. now apply nth_listing. }
        assert (itself : forall k s, (k < K)%nat -> 0 <= s <= 1 ->
          (forall j, (j < n)%nat -> Rabs ((y (INR k + s)).[j] - (on_path w h (start k) s).[j]) <= middle j) ->
          seen (INR k + s) = y (INR k + s)).
        { intros k s ? ? near. apply map_ext_in. intros j (_ & own)%in_seq. specialize (near j own). unfold y in near.
          rewrite nth_listing, <- placed in near by easy. unfold nearest. rewrite clamped_is; [ring|].
          unfold Rabs in near. destruct (Rcase_abs _); lra. }
        exists (fun t => y (/ unit * t)). split; [now rewrite Rmult_0_r|]. intros t range.
        split; [apply listing_length|]. intros j own. assert (/ unit * unit = 1) by (field; lra).
        assert (time : 0 <= / unit * t <= INR K)
          by (pose proof (Rinv_0_lt_compat _ positive); rewrite whole in range; nra).
        replace (right_side _ _ _ _).[j] with ((rates w h (seen (/ unit * t))).[j] * (/ unit * 1)).
        { apply (derivable_pt_lim_comp (fun t => / unit * t) (fun t => (y t).[j])); [|now apply derives].
          apply (derivable_pt_lim_scal id), derivable_pt_lim_id. }
        destruct (in_some_part K _ some time) as (k & s & ? & ? & ->).
        rewrite itself, rates_are; try easy; [field; lra|].
        intros i ?. apply (error_small y seen from); try easy. intros u ?.
        do 2 (split; [apply listing_length|]). auto using moves_derivable.
    Qed.

    Lemma solution_moves y t : solution_from x w y -> 0 <= t <= INR K -> length (y (t * unit)) = n /\
      forall j, (j < n)%nat -> moves (fun t => (y (t * unit)).[j]) t (rates w h (y (t * unit))).[j].
    Proof using ok X W.
      destruct unit_is as (positive & whole). intros (_ & solved) ?.
      destruct (solved (t * unit)) as (? & derives); [nra|]. split; [easy|]. intros i I%derives.
      rewrite <- (Rplus_0_l (t * unit)) in I at 1. rewrite rates_are.
      apply (moves_equal _ _ _ _ _ (moves_later _ _ _ _ _ (Rlt_le _ _ positive) (moves_derivable _ _ _ I))); [|easy].
      intros. now rewrite Rplus_0_l.
    Qed.

    Lemma solution_near y : solution_from x w y -> forall k s j, (k < K)%nat -> 0 <= s <= 1 -> (j < n)%nat ->
      let error := (y ((INR k + s) * unit)).[j] - (on_path w h (start k) s).[j] in
      Rabs error <= real (wide j) /\ Rabs error <= real (E j).
    Proof using ok X W looked.
      intros solved k s j ? ? own. destruct (middle_is j own) as (? & _).
      destruct (error_small (fun t => y (t * unit)) (fun t => y (t * unit))) with (k := k) (s := s) (j := j);
        try easy; [rewrite Rmult_0_l; apply solved | | cbv zeta; lra].
      intros t (? & ?)%(solution_moves y t solved). auto.
    Qed.

    (** Both are in the boxes about the path, where the field is Lipschitz. *)
    Lemma solution_unique y z t : solution_from x w y -> solution_from x w z -> 0 <= t <= length_of_step P -> y t = z t.
    Proof using ok X W looked.
      destruct unit_is as (positive & whole). intros Y Z range.
      apply (nth_ext _ _ 0 0); rewrite (proj1 (proj2 Y t range)); [symmetry; now apply Z|]. intros j own.
      assert (time : t / unit * unit = t) by (field; lra). rewrite <- time.
      apply (stay_together n (INR K) (real steepest) (fun t => vec (y (t * unit))) (fun t => vec (z (t * unit))));
        [intros; now rewrite Rmult_0_l, (proj1 Y), (proj1 Z) | | nra | easy]. clear t j range own time.
      intros t j range own.
      destruct (solution_moves y t Y range) as (first & ?), (solution_moves z t Z range) as (second & ?).
      eexists. split; [apply (moves_minus (fun t => (y (t * unit)).[j]) (fun t => (z (t * unit)).[j])); auto|].
      rewrite <- (listing_is n (vec (y _)) _ first), <- (listing_is n (vec (z _)) _ second) at 1 by easy.
      destruct (in_some_part K t (proj1 numbers_sound) range) as (k & s & part & share & ->).
      apply (boxed_lipschitz n _ (fun v => vec (rates w h (listing n v))) (fun _ => vec (on_path w h (start k) s))
        (real_vector wide) rates_alike); [| exact 0 | intros; now apply solution_near .. | easy].
      intros _ v i m ? ? ? ?. destruct (columns k s v i m) as (d & ? & _ & ?); eauto.
    Qed.

    Lemma solution_keeps y : solution_from x w y -> (forall t, 0 <= t <= length_of_step P -> allowed x w (y t)) /\
      exists v, in_W Q v /\ y (length_of_step P) = successor Q x v.
    Proof using ok X W looked.
      destruct unit_is as (positive & whole). pose proof (proj1 numbers_sound) as some. intros solved.
      pose proof (solution_near y solved) as near. destruct solved as (_ & solved).
      rewrite whole in *. set (error k s j := (y ((INR k + s) * unit)).[j] - (on_path w h (start k) s).[j]).
      split.
      - intros t range. destruct (solved t range) as (sized & _). assert (time : t / unit * unit = t) by (field; lra).
        destruct (in_some_part K (t / unit) some) as (k & s & ? & ? & share); [nra|]. apply within_allowed; [easy|].
        rewrite <- (listing_is n (vec (y t)) _ sized), <- time, share by easy. apply (about_path k s); try easy.
        intros j own. now apply near.
      - set (k := Nat.pred K). assert (last : K = S k) by lia. assert (0 <= 1 <= 1) by lra.
        destruct (proj2 (arrival (listing n (error k 1)) (listing_length _ _))) as (? & ends);
          try (intros j own; rewrite nth_listing by easy; apply near; easy || lia).
        eexists. split; [eassumption|]. rewrite ends. symmetry.
        apply listing_is; [apply solved; pose proof (pos_INR K); nra|]. intros j own.
        rewrite nth_listing, last, S_INR by easy. apply Rplus_minus.
    Qed.
  End Step.

  (** The step from x is defined and has just one solution, which is allowed throughout and ends in A. *)
  Definition flows_into (A : list R -> Prop) (x w : list R) : Prop :=
    step_defined Q x (without_error w) /\ (exists y, solution_from x w y) /\
    (forall y z t, solution_from x w y -> solution_from x w z -> 0 <= t <= length_of_step P -> y t = z t) /\
    forall y, solution_from x w y -> (forall t, 0 <= t <= length_of_step P -> allowed x w (y t)) /\
      A (y (length_of_step P)).

  Lemma start_allowed x w : in_X Q x -> in_W P w -> allowed x w x.
  Proof using ok. intros X W. apply within_allowed; auto using x_counted. now apply premises_hold. Qed.

  Lemma step_flows (A : list R -> Prop) x w :
    in_X Q x -> in_W P w -> (outputs (carried F) = [] \/ forall y, A y -> in_X Q y) ->
    (forall v, in_W Q v -> step_defined Q x v /\ A (successor Q x v)) -> flows_into A x w.
  Proof using ok.
    intros X W inside steps. destruct (calm_arrival x w X W) as ((? & next)%steps & ends). split; [easy|].
    assert (looked : looks_hold w (values [x; w] (varying C)) x).
    { apply premises_hold; try easy. rewrite <- ends.
      destruct inside as [none|]; [unfold carries, values; rewrite none; constructor | apply premises_hold; auto]. }
    split; [now apply solution_exists|]. split; [now apply solution_unique|]. intros y solved.
    now destruct (solution_keeps x w X W looked y solved) as (? & v & (_ & ?)%steps & ->).
  Qed.

  Theorem flow_claim A : robust (successor Q) (step_defined Q) (in_X Q) (in_W Q) A ->
    (exists x, A x) /\ forall x w, A x -> in_W P w -> allowed x w x /\ flows_into A x w.
  Proof using ok. intros (? & ? & ?). split; [easy|]. auto 6 using start_allowed, step_flows. Qed.

  (** As the statement words it, with no mention of a box or of disturbances where there is none. *)
  Context (bounded undisturbed : bool) (in_box : list R -> Prop).

  Fixpoint flows_safely (k : nat) (x : list R) : Prop :=
    let under w := allowed x w x /\ match k with O => True | S k => flows_into (flows_safely k) x w end in
    let claim := if undisturbed then under [] else forall w, in_W P w -> under w in
    if bounded then in_box x -> claim else claim.

  Theorem safety_claim (kept : nat -> list R -> Prop) : (if bounded then outputs (carried F) else []) = [] ->
    (if undisturbed then in_W P [] else True) ->
    (forall k x, kept k x -> (if bounded then in_box x else True) -> in_X Q x /\
       match k with O => True | S k => forall v, in_W Q v -> step_defined Q x v /\ kept k (successor Q x v) end) ->
    forall k x, kept k x -> flows_safely k x.
  Proof using ok.
    intros always calm opened.
    assert (worded : forall x (under : list R -> Prop), ((if bounded then in_box x else True) -> forall w, in_W P w ->
      under w) ->
      let claim := if undisturbed then under [] else forall w, in_W P w -> under w in
      if bounded then in_box x -> claim else claim)
      by (revert calm; case bounded; case undisturbed; cbn; auto).
    induction k as [|k IH]; intros x here; [apply (worded x (fun w => allowed x w x /\ True))
      | apply (worded x (fun w => allowed x w x /\ flows_into (flows_safely k) x w))]; intros inside w W;
      destruct (opened _ _ here inside) as (X & steps); (split; [now apply start_allowed|]); [easy|].
    destruct (step_flows (kept k) x w X W) as (? & ? & ? & each); [|easy|].
    - revert always opened. case bounded; [now left | right]. intros y later. now apply (opened _ _ later).
    - do 3 (split; [easy|]). intros y (? & ?)%each. auto.
  Qed.
End Flow.
