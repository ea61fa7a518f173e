(** * Tubes of zonotopes, from the leaves of a tree to the sets in which they end *)
Require Export Plans.
From Coq Require Floats.

(** ** Dropping generators. [keep] marks the symbols that stay *)

Fixpoint masked {A} (keep : list bool) (l : list A) : list A :=
  match keep, l with k :: keep, a :: l => if k then a :: masked keep l else masked keep l | _, _ => [] end.

Fixpoint kept_terms (keep : list bool) (r : generators) : generators :=
  match keep, r with
  | k :: keep, Skip r => if k then Skip (kept_terms keep r) else kept_terms keep r
  | k :: keep, Entry c r => if k then Entry (Range.middle c) (kept_terms keep r) else kept_terms keep r
  | _, _ => Ended
  end.

Fixpoint dropped_terms (keep : list bool) (r : generators) : generators :=
  match keep, r with
  | k :: keep, Skip r => Skip (dropped_terms keep r)
  | k :: keep, Entry c r => if k then Skip (dropped_terms keep r) else Entry c (dropped_terms keep r)
  | _, _ => r
  end.

(** The widths of what is kept join the dropped part, as intervals would grow with every turn. *)
Fixpoint blur (keep : list bool) (r : generators) : generators :=
  match keep, r with
  | k :: keep, Skip r => Skip (blur keep r)
  | k :: keep, Entry c r => if k then Entry (Range.sub c (Range.middle c)) (blur keep r) else Skip (blur keep r)
  | _, _ => Ended
  end.

Lemma gives_parts keep : forall r e v, gives e r v -> exists k d b,
  gives (masked keep e) (kept_terms keep r) k /\ gives e (dropped_terms keep r) d /\ gives e (blur keep r) b /\
    v = k + d + b.
Proof.
  induction keep as [|own keep IH]; intros r e v H; [exists 0, v, 0; simpl; repeat split; auto; ring|].
  destruct r as [|r|c r]; [exists 0, v, 0; simpl; repeat split; auto; ring|..]; (destruct e as [|t e]; [destruct H|]).
  - destruct (IH r e v H) as (k & d & b & parts). exists k, d, b. destruct own; exact parts.
  - destruct H as (a & u & A & (k & d & b & K & D & B & ->)%IH & ->). set (m := Range.middle_value c).
    destruct own; [exists (m * t + k), d, ((a - m) * t + b) | exists k, (a * t + d), b]; simpl; repeat split; auto;
      try ring;
      [exists m, k | exists (a - m), b | exists a, d]; unfold m; auto with range.
Qed.

Definition kept_part (keep : list bool) (Z : zonotope) : zonotope :=
  (length (masked keep (repeat tt (fst Z))),
   map (fun f => Enclosure (Affine (Range.middle (offset (line f))) (kept_terms keep (terms_of (line f)))) Range.whole)
     (snd Z)).

Definition dropped_part (keep : list bool) (Z : zonotope) : zonotope :=
  (fst Z, map (fun f => let (c, r) := line f in
     Enclosure (Affine (extent (Affine (Range.sub c (Range.middle c)) (blur keep r)))
       (dropped_terms keep r)) Range.whole) (snd Z)).

Lemma contains_parts keep Z x : contains Z x ->
  exists k d, contains (kept_part keep Z) k /\ contains (dropped_part keep Z) d /\ length k = length d /\
    x = along k 1 d.
Proof.
  intros (e & counted & valid & each).
  assert (length (masked keep e) = fst (kept_part keep Z) /\ symbols_valid (masked keep e)) as (? & ?).
  { cbn [kept_part fst]. rewrite <- counted. clear - valid. revert keep.
    induction valid as [|t e ? _ IH]; intros [|[|] keep]; simpl; auto. destruct (IH keep). auto. }
  enough (exists k d, Forall2 (stands (masked keep e)) (snd (kept_part keep Z)) k /\
    Forall2 (stands e) (snd (dropped_part keep Z)) d /\ length k = length d /\ x = along k 1 d) as (k & d & ? & ? & ?)
    by (exists k, d; split; [exists (masked keep e) | split; [exists e|]]; auto).
  cbn [kept_part dropped_part snd]. clear - valid each.
  induction each as [|((C, r), ?) v forms x ((c & u & ? & U & ->) & _) _ (ks & ds & ? & ? & ? & ->)]; [exists [], [];
    simpl; auto|].
  cbn [line offset terms_of] in *. apply (gives_parts keep) in U as (k & d & b & ? & ? & ? & ->).
  set (m := Range.middle_value C).
  exists (m + k :: ks), (c - m + b + d :: ds). cbn [map line offset terms_of length along].
  split; [|split; [|split; [congruence | f_equal; ring]]]; (constructor; [split; [|apply Range.in_whole] | assumption]).
  - exists m, k. unfold m. cbn. auto with range.
  - exists (c - m + b), d. split; [|auto]. apply (in_extent _ _ _ valid). exists (c - m), b. unfold m. cbn.
  auto with range.
Qed.

(** Which to keep is a choice, and no proof looks into it: the first n, and those that a box would hold worst. *)
Module Choice.
  Import Floats.
  Local Open Scope float_scope.
  Fixpoint tallied (sizes : list (float * float)) (r : generators) :=
    match sizes, r with
    | s :: sizes, Skip r => s :: tallied sizes r
    | (total, most) :: sizes, Entry c r =>
      let a := PrimFloat.abs (Range.I.upper c) in (total + a, if most <? a then a else most) :: tallied sizes r
    | _, _ => sizes
    end.

  (** The loss that k others exceed. *)
  Fixpoint ranked (fuel k : nat) (losses : list float) : float :=
    match fuel, losses with
    | S fuel, pivot :: losses =>
      let (larger, others) := partition (fun loss => pivot <? loss) losses in let count := List.length larger in
      match Nat.compare k count with
      | Datatypes.Lt => ranked fuel k larger | Eq => pivot | Gt => ranked fuel (k - S count) others
      end
    | _, _ => 0
    end.

  Definition keep (n budget : nat) (Z : zonotope) : list bool :=
    let sizes := fold_left (fun sizes f => tallied sizes (terms_of (line f))) (snd Z) (repeat (0, 0) (fst Z)) in
    let losses := skipn n (map (fun s => fst s - snd s) sizes) in let bar := ranked (fst Z) budget losses in
    repeat true n ++ map (fun loss => bar <? loss) losses.
End Choice.

Lemma halves_are z n xs (x w : list R) : map (value z) xs = x ++ w -> length x = n ->
  map (value z) (firstn n xs) = x /\ map (value z) (skipn n xs) = w.
Proof.
  intros E <-. rewrite <- firstn_map, <- skipn_map, E, firstn_app, skipn_app, Nat.sub_diag, firstn_all, skipn_all.
  split; [apply app_nil_r | reflexivity].
Qed.

Definition extents (Z : zonotope) : list Range.t := map (fun f => extent (line f)) (snd Z).

Lemma contains_extents Z x : contains Z x -> Forall2 Range.holds (extents Z) x.
Proof.
  intros (e & _ & valid & each). unfold extents. induction each as [|? ? ? ? (? & _)]; simpl; eauto using in_extent.
Qed.

(** Coordinates, and the way back from them. *)
Record chart := Chart { there : block; home : block }.

(** What is dropped goes into a box in the frame's coordinates. *)
Definition reduced (n budget : nat) (frame : chart) : zonotope -> option zonotope :=
  let turned := mapped n (there frame) in
  let sum := prepared (n + n) (fun xs => d <- built_values [skipn n xs] (home frame);;
                                        y <- built_along (firstn n xs) (Const Exact.one) d;;
                                          done (Obligations y [] [])) in
  fun Z =>
    let keep := match turned Z with Some view => Choice.keep n budget view | None => [] end in
    match turned (dropped_part keep Z) with
    | Some rest =>
      option_map (fun r => cut_to r (map reach (snd Z))) (sum (extended (kept_part keep Z) (extents rest)))
    | None => None
    end.

Lemma reduced_sound n budget frame Z next x : undoes n (home frame) (there frame) = true ->
  reduced n budget frame Z = Some next -> contains Z x -> contains next x.
Proof.
  unfold reduced. cbv zeta. generalize (match mapped n (there frame) Z with Some view => Choice.keep n budget view |
    None => [] end).
  intros keep inverse ok here. destruct (contains_parts keep _ _ here) as (k & d & K & D & alike & E).
  destruct (mapped _ _ _) as [rest|] eqn:turned; [|discriminate].
  destruct (mapped_sound _ _ _ _ _ turned D) as (N & box%contains_extents).
  destruct (prepared _ _ _) as [r|] eqn:sum; [injection ok as <- | discriminate].
  apply contains_cut; [|now apply contains_reach].
  apply (prepared_sound _ _ _ _ _ x True sum (contains_extended _ _ box _ _ K)). intros _ z xs.
  apply (yields_bind _ _ _ _ _ (yields_values _ _ _)). intros a. apply (yields_bind _ _ _ _ _ (yields_along _ _ _ _)).
  intros y. apply yields_done. cbn [map quantities assumed value]. intros Y A X.
  destruct (halves_are z n _ _ _ X) as (first & second); [congruence|]. repeat split; [constructor|].
  now rewrite Y, A, first, second, Exact.real_one, (undoes_sound _ _ _ _ inverse N).
Qed.
#[global] Opaque reduced.

(** ** Legs *)

(** A leg ends in the set with that number, at some step from [earliest] to [latest]. *)
Record leg := Leg { earliest : N; latest : N; ending : nat }.

(** In its tree, the token for row j stands for leg j, and the other for a leaf that misses the set. *)
Record source := Source {
  coordinates : chart; root_sides : list (number * number); legs : list leg; radix : int; words : list int }.

Record course := Course {
  budget : nat; frame : chart;
  counted_in : block;  (* of x: an orbit counts only until it first breaks this *)
  unmoved : block  (* of x: the ranges of the constant states, which so need no enclosure *)
}.

Definition halvings : nat := 12.
#[global] Opaque halvings.

Definition root_ends (s : source) : list ends := map (fun '(l, u) => ends_of (Some (exact l, exact u))) (root_sides s).

Fixpoint root_box (inputs : list positive) (sides : list ends) : box :=
  match inputs, sides with
  | i :: inputs, (Some l, Some u) :: sides => new_side i (Exact.neg l) u :: root_box inputs sides
  | _, _ => []
  end.

Definition side_range (b : box) (i : positive) : Range.t :=
  match find (fun s => Pos.eqb (input s) i) b with Some s => Range.join (near_low s) (near_high s) | None =>
    Range.whole end.

Lemma in_root_box z inputs : forall sides, spanned sides (map z inputs) -> inside z (root_box inputs sides).
Proof.
  induction inputs as [|i inputs IH]; intros [|([l|], [u|]) sides] H; try constructor;
    [apply on_new_side, (spans_span_of (Some l, Some u)) | apply IH]; apply H.
Qed.

Lemma in_side_range z b i : inside z b -> z i ∈ side_range b i.
Proof.
  unfold inside, side_range. rewrite Forall_forall. intros H. destruct (find _ b) eqn:found; [|apply Range.in_whole].
  apply find_some in found as ((V & ? & ?)%H & <-%Pos.eqb_eq). revert V. apply Range.convex; auto using Range.in_join.
Qed.

Section Follow.
  Context (outside later landed : zonotope -> bool) (advance : zonotope -> option zonotope).

  Fixpoint follow (allowed : zonotope -> bool) (wait most : nat) (Z : zonotope) {struct most} : bool :=
    outside Z ||| (allowed Z &&& (((wait =? 0)%nat &&& landed Z) |||
      match most with
      | O => false
      | S most => match advance Z with Some next => follow later (Nat.pred wait) most next | None => false end
      end)).
End Follow.

Section Legs.
  Context (Q : system) (K : course) (havens : list demands_on).
  Notation n := (states Q).

  Definition counts (x : list R) : Prop := holds [x] (counted_in K).
  Definition lawful (x : list R) : Prop := in_X Q x /\ holds [x] (unmoved K).
  Definition limits_facts := also (stated (limits Q)) (stated (unmoved K)).

  (** While it counts, each orbit is defined and lawful until it is in E, at some step from [wait] to [most]. *)
  Fixpoint leads (E : list R -> Prop) (wait most : nat) (x : list R) {struct most} : Prop :=
    counts x -> lawful x /\ (wait = O /\ E x \/
      match most with
      | O => False
      | S most => forall w, in_W Q w -> step_defined Q x w /\ leads E (Nat.pred wait) most (successor Q x w)
      end).

  Definition step_task : task := fun xs =>
    let x := firstn n xs in let w := skipn n xs in
    a <- limits_facts x;; b <- built_holds [w] (disturbance_box Q);; r <- built_step Q x w;;
    done (Obligations (fst r) (a ++ b) (snd r)).
  Definition pushes : list ends :=
    hull (disturbances Q) (fun w => b <- built_holds [w] (disturbance_box Q);; done (Obligations w b [])).

  Definition stepper : zonotope -> option zonotope :=
    let step := prepared (n + disturbances Q) step_task in let reduce := reduced n (budget K) (frame K) in
    let sides := map range_within pushes in
    if undoes n (home (frame K)) (there (frame K)) && (length sides =? disturbances Q)%nat
    then fun Z => match step (extended Z sides) with Some next => reduce next | None => None end
    else fun _ => None.

  Definition follower : demands_on -> source -> bool :=
    let advance := stepper in let outside := misses_set n (stated (counted_in K)) in
    let allowed known := implies_on n (also known (stated (counted_in K))) limits_facts in
    let later := allowed (in_sides (hull (n + disturbances Q) step_task)) in
    let landings := map (implies_on n limits_facts) havens in
    fun C s =>
      let forth := there (coordinates s) in let inputs := numbered 0 (length (outputs forth)) in
      let back := mapped n (home (coordinates s)) in let empty := misses_set n C in
      let first := allowed (also C (within_root forth (root_ends s))) in
      let passes leaf b :=
        match back (boxed (map (side_range b) inputs)) with
        | Some Z => empty Z |||
          match match leaf with Excluded j => nth_error (legs s) j | _ => None end with
          | Some l => follow outside later (nth (ending l) landings (fun _ => false)) advance first
                        (N.to_nat (earliest l)) (N.to_nat (latest l)) Z
          | None => false
          end
        | None => false
        end in
      (undoes n (home (coordinates s)) forth &&& confined n C forth (root_ends s))
      &&& on_tree (tokens (radix s) (words s)) (root_box inputs (root_ends s))
            (every (fun leaf => retrying (Judge (fun _ => true) (passes leaf)) halvings)).

  Lemma describes_limits : describes n limits_facts lawful lawful.
  Proof.
    apply (describes_weaken _ _ _ _ _ _ (describes_also _ _ _ _ _ _ _ (describes_stated _ _) (describes_stated _ _)));
      unfold lawful, in_X; tauto.
  Qed.

  Lemma step_performed x w : lawful x -> in_W Q w -> performs step_task (x ++ w) (successor Q x w) (step_defined Q x w).
  Proof.
    intros X (_ & W) z xs. assert (N : length x = n) by apply X. unfold step_task. cbv zeta.
    apply (yields_bind _ _ _ _ _ (describes_limits z _)). intros a. apply (yields_bind _ _ _ _ _ (yields_holds _ _ _)).
    intros b. apply (yields_bind _ _ _ _ _ (yields_step _ _ _ _)). intros r. apply yields_done.
    intros (next & guards) B A E. destruct (halves_are z n _ _ _ E N) as (first & second). specialize (A x first N).
    cbn [map quantities assumed shown] in *. rewrite first, second in *. rewrite Forall_app. tauto.
  Qed.

  Lemma stepper_sound Z next x w : stepper Z = Some next -> contains Z x -> lawful x -> in_W Q w ->
    step_defined Q x w /\ contains next (successor Q x w).
  Proof.
    unfold stepper. cbv zeta. destruct (_ && _) eqn:fine; [|discriminate].
    apply andb_true_iff in fine as (inverse & counted%Nat.eqb_eq).
    destruct (prepared _ _ _) as [wide|] eqn:run; [|discriminate]. intros ok here X W.
    assert (sides : Forall2 Range.holds (map range_within pushes) w).
    { destruct W as (M & W). assert (within : spanned pushes w).
      { unfold pushes. rewrite <- M. apply (hull_sound _ _ _ True). intros z ws.
        apply (yields_bind _ _ _ _ _ (yields_holds _ _ _)). intros b. apply yields_done. intros B <-. cbn in *. tauto. }
      rewrite <- M in counted. revert within counted. generalize pushes. clear.
      induction w as [|v w IH]; intros [|s sides] H [=]; constructor; [apply in_range_within | apply IH]; assumption ||
        apply H. }
    destruct (prepared_sound _ _ _ _ _ _ _ run (contains_extended _ _ sides _ _ here) (fun _ => step_performed _ _ X W))
      as (_ & ? & ?). eauto using reduced_sound.
  Qed.

  Lemma allowed_sound C P G Z x : describes n C P G -> implies_on n (also C (stated
    (counted_in K))) limits_facts Z = true ->
    contains Z x -> P x -> counts x -> lawful x.
  Proof.
    intros H ok here ? ?.
    now apply (implies_on_sound _ _ _ _ _ _ _ _ _ (describes_also _ _ _ _ _ _ _ H
      (describes_stated _ _)) describes_limits ok here).
  Qed.

  Lemma follow_sound landed (E : list R -> Prop) : (forall Z x, landed Z = true -> contains Z x -> lawful x -> E x) ->
    forall most allowed wait Z x, (allowed Z = true -> counts x -> lawful x) -> contains Z x ->
    follow (misses_set n (stated (counted_in K)))
      (implies_on n (also (in_sides (hull (n + disturbances Q) step_task)) (stated (counted_in K))) limits_facts)
      landed stepper allowed wait most Z = true -> leads E wait most x.
  Proof.
    intros lands steps. induction steps as [|steps IH]; intros allowed wait Z x enters here; cbn [follow leads];
      (destruct (misses_set _ _ Z) eqn:left;
         [intros _ inside; destruct (misses_set_sound _ _ _ _ _ _ (describes_stated _ _) left here inside)|]);
      intros (entered & rest)%both inside; specialize (enters entered inside); (split; [assumption|]);
      rewrite <- orb_lazy_alt in rest; (apply orb_true_iff in rest as [(?%Nat.eqb_eq & ?)%both|rest]; [eauto|]);
        [discriminate|].
    right. intros w W. destruct (stepper Z) as [next|] eqn:run; [|discriminate].
    destruct (stepper_sound _ _ _ _ run here enters W) as (? & there). split; [assumption|]. revert rest.
    apply IH; [|exact there].
    intros ok. apply (allowed_sound _ _ _ _ _ (describes_sides _ _) ok there).
    replace (n + disturbances Q)%nat with (length (x ++ w)) by (rewrite app_length; f_equal; [apply enters | apply W]).
    exact (hull_sound _ _ _ _ (step_performed _ _ enters W)).
  Qed.

  Theorem follower_sound (E : nat -> list R -> Prop) C P G s x :
    (forall j D, nth_error havens j = Some D -> describes n D (fun _ => False) (fun x => lawful x -> E j x)) ->
    describes n C P G -> follower C s = true -> length x = n -> P x ->
    exists l, In l (legs s) /\ leads (E (ending l)) (N.to_nat (earliest l)) (N.to_nat (latest l)) x.
  Proof.
    unfold follower. cbv zeta. intros ends H ((inverse & root)%both & ok)%both N given.
    pose proof (confined_sound _ _ _ _ _ _ _ H root N given) as within.
    apply (fun H => undoes_sound _ _ _ x H N) in inverse.
    set (y := values [x] (there (coordinates s))) in *. pose proof (inputs_are y) as at_y.
    replace (length (outputs (there (coordinates s)))) with (length y) in ok by apply map_length.
    apply (leaves_have_no_gap (as_inputs y)) in ok as (t & leaf & each & here); [|apply in_root_box; now rewrite at_y].
    apply (every_sound _ _ _ _ here) in each as (whole & inside & each).
    apply (retrying_finds _ _ _ _ inside) in each as (b & part & ok). cbn [passes] in ok. clear here inside root.
    destruct (mapped _ _ _) as [Z|] eqn:run; [|discriminate].
    apply (mapped_sound _ _ _ _ (map (as_inputs y) (numbered 0 (length y)))) in run as (_ & here);
      [rewrite at_y, inverse in here | apply contains_boxed, Forall2_maps; intros; now apply in_side_range].
    destruct (misses_set n C Z) eqn:empty; [destruct (misses_set_sound _ _ _ _ _ _ H empty here given)|].
    destruct leaf as [| |j]; try discriminate. destruct (nth_error (legs s) j) as [l|] eqn:found; [|discriminate].
    exists l. split; [exact (nth_error_In _ _ found)|]. revert ok. apply follow_sound; [| |exact here].
    - clear - ends. intros Z x. destruct (nth_error havens (ending l)) as [D|] eqn:found.
      + rewrite (nth_error_nth _ _ _ (map_nth_error _ _ _ found)). intros ok here X.
        exact (implies_on_sound _ _ _ _ _ _ _ _ _ describes_limits (ends _ _ found) ok here X X).
      + rewrite nth_overflow by (rewrite map_length; now apply nth_error_None). discriminate.
    - intros ok. now apply (allowed_sound _ _ _ _ _ (describes_also _ _ _ _ _ _ _ H (describes_root _ _ _)) ok here).
  Qed.
End Legs.
#[global] Opaque follower.
