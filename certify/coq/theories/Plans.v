(** * Facts about the points of a zonotope

    A fact that may hold with equality is first tried exactly, once, from what is assumed. The rest are left to
    doubles. *)
Require Export Ends Zonotopes Runs.

Definition compiled (n : nat) {A} (parts : list polynomial -> builder A) : option (A * graph) :=
  let first := Pos.of_succ_nat n in
  match parts (map symbol (numbered 0 n)) (Graph (Map.empty _) (Map.empty _) first) with
  | Some (a, g) => if ordered first g then Some (a, g) else None
  | None => None
  end.

Definition as_inputs (x : list R) (i : positive) : R := nth (Nat.pred (Pos.to_nat i)) x 0.

Lemma inputs_are x : map (as_inputs x) (numbered 0 (length x)) = x.
Proof.
  unfold numbered, as_inputs. rewrite map_map. erewrite map_ext by (intros; now rewrite SuccNat2Pos.pred_id).
  induction x as [|v x IH]; [reflexivity|]. cbn [length seq map nth]. rewrite <- seq_shift, map_map. now f_equal.
Qed.

Lemma compiled_sound {A} (parts : list polynomial -> builder A) x a g (P : (positive -> R) -> A -> Prop) :
  compiled (length x) parts = Some (a, g) -> (forall z xs, yields z (parts xs) (fun a => map (value z) xs = x ->
    P z a)) ->
  exists z, solves z g /\ map z (numbered 0 (length x)) = x /\ P z a.
Proof.
  unfold compiled. destruct (parts _ _) as [(b, h)|] eqn:run; [|discriminate].
  destruct (ordered _ _) eqn:sorted; intros [= -> ->] built.
  destruct (solution _ _ (as_inputs x) sorted) as (z & solved & inputs). exists z.
  assert (at_x : map z (numbered 0 (length x)) = x).
  { etransitivity; [|apply inputs_are]. apply map_ext_in. intros i (j & <- & ?%in_seq)%in_map_iff. apply inputs. lia. }
  do 2 (split; [assumption|]). apply (built _ _ _ _ _ run solved). rewrite map_map.
  now rewrite (map_ext _ z (value_symbol z)).
Qed.

(** ** What follows exactly from some quantities that are <= 0 *)

Definition split_up (g : graph) : polynomial -> list polynomial := pieces g 6.
Definition known_from (g : graph) (facts : list fact) := flat_map (split_up g) (excesses nought facts).

Definition ends_under (g : graph) (inputs : Map.t ends) (quantities : list polynomial) : positive -> ends :=
  execute unbounded (program (fun n known => node_ends known n) g (rev' (snd (needed g quantities)))) inputs.

Fixpoint ceiling (constants : positive -> ends) (known : list polynomial) (p : polynomial) : cap :=
  match known with
  | [] => None
  | k :: known => lower_cap (snd (polynomial_ends constants (sub p k))) (ceiling constants known p)
  end.

Definition input_ends (g : graph) (inputs : list positive) (known : list polynomial) : list ends :=
  let constants := ends_under g (Map.empty _) known in
  map (fun i => (ceiling constants known (neg (symbol i)), ceiling constants known (symbol i))) inputs.

Definition up_to (u : cap) := match u with Some u => at_most Range.whole (Range.of_exact u) | _ => Range.whole end.
Definition range_within (e : ends) : Range.t := Range.meet (Range.neg (up_to (fst e))) (up_to (snd e)).
Definition input_ranges g inputs known := map range_within (input_ends g inputs known).
Definition ends_given g inputs known := ends_under g (loaded inputs (input_ends g inputs known)).

Definition evidently (exact : positive -> ends) (known : list polynomial) (p : polynomial) : bool :=
  match snd (polynomial_ends exact p) with Some u => Exact.leb u Exact.zero | None => false end
  ||| existsb (fun k => never_positive 0 (sub p k)) known.

Definition evident (exact : positive -> ends) (known : list polynomial) (assumed : list fact) (f : fact) : bool :=
  match f with
  | AtMost p => evidently exact known p
  | Below p => existsb (fun h => match h with Below q => same p q | _ => false end) assumed
  | Guard op i _ => existsb (same_guard f) assumed ||| (operation_beq op Sqrt &&& evidently exact [] (neg (symbol i)))
  end.

Definition about (f : fact) : polynomial := match f with AtMost p | Below p => p | Guard _ i _ => symbol i end.
Definition bears_out (f : fact) (r : Range.t) : bool :=
  match f with AtMost _ => surely NotPositive r | Below _ => Range.positive (Range.neg r) | Guard op _ _ =>
    in_domain op r end.

Definition left_open (g : graph) (inputs : list positive) (assumed shown : list fact) : list fact :=
  let goals := flat_map (fun f => match f with AtMost p => map AtMost (split_up g p) | _ => [f] end) shown in
  let known := known_from g assumed in let exact := ends_given g inputs known (map about goals) in
  filter (fun f => negb (evident exact known assumed f)) goals.

Definition refutes (g : graph) (inputs : list positive) (known : list polynomial) : zonotope -> bool :=
  let run := carried g inputs known in fun Z => existsb (fun f => Range.positive (reach f)) (snd (run Z)).

(** Each face is evident, or else nothing lies beyond it. *)
Fixpoint confines g inputs (exact : positive -> ends) (known faces : list polynomial) : bool :=
  match faces with
  | [] => true
  | p :: faces =>
    (all (evidently exact known) (split_up g p)
     ||| refutes g inputs (neg p :: known) (boxed (input_ranges g inputs (neg p :: known))))
    &&& confines g inputs exact (p :: known) faces
  end.

Fixpoint spanned (sides : list ends) (x : list R) : Prop :=
  match sides, x with s :: sides, v :: x => within_ends s v /\ spanned sides x | _, _ => True end.

Definition face_at (u : cap) (p : polynomial) := match u with Some u => [sub p (Const u)] | None => [] end.

Fixpoint faces_about (sides : list ends) (x : list polynomial) : list polynomial :=
  match sides, x with
  | s :: sides, p :: x => (face_at (fst s) (neg p) ++ face_at (snd s) p) ++ faces_about sides x
  | _, _ => []
  end.

Section Solution.
  Context (z : positive -> R).
  Notation signed := (Forall (fun p => value z p <= 0)).
  Notation hold := (Forall (true_of z)).

  Lemma faces_about_sound sides : forall x, signed (faces_about sides x) <-> spanned sides (map (value z) x).
  Proof.
    assert (face : forall u p, signed (face_at u p) <-> capped u (value z p)).
    { intros [u|] p; [apply facts_one; rewrite value_sub; simpl; lra | split; constructor]. }
    induction sides as [|s sides IH]; intros [|p x]; try (split; constructor; fail).
    apply facts_app; [apply facts_app; [rewrite <- value_neg|]; apply face | apply IH].
  Qed.

  Context (g : graph) (solved : solves z g) (inputs : list positive).

  Lemma known_from_sound facts : hold facts -> signed (known_from g facts).
  Proof.
    intros H. apply Forall_flat_map, Forall_flat_map. revert H. apply Forall_impl.
    intros [p|p|] H; simpl in H; repeat constructor; apply (pieces_sound z g solved); evaluate; lra.
  Qed.

  Lemma ends_under_sound table quantities : (forall i, within_ends (lookup unbounded table i) (z i)) ->
    forall i, within_ends (ends_under g table quantities i) (z i).
  Proof. apply (execute_sound _ _ within_ends _ _ _ solved). intros. now apply within_node. Qed.

  Lemma input_ends_sound known : signed known -> Forall2 within_ends (input_ends g inputs known) (map z inputs).
  Proof.
    intros H. unfold input_ends. set (constants := ends_under _ _ _).
    assert (fine : forall i, within_ends (constants i) (z i))
      by (apply ends_under_sound; intros; unfold lookup; rewrite Map.gempty; apply within_unbounded).
    clearbody constants. assert (bound : forall p, capped (ceiling constants known p) (value z p)).
    { intros p. induction H as [|k known K _ IH]; [exact Logic.I | apply capped_lower; [|exact IH]].
      apply (capped_below _ _ _ (proj2 (within_polynomial _ _ _ fine))). rewrite value_sub. lra. }
    apply Forall2_maps. intros i. split; rewrite <- (value_symbol z i), <- ?value_neg; apply bound.
  Qed.

  Lemma in_range_within e x : within_ends e x -> x ∈ range_within e.
  Proof.
    assert (half : forall u v, capped u v -> v ∈ up_to u)
      by (intros [u|] v H; [apply (in_at_most _ _ _ (real u))|]; auto with range).
    intros (L%half%Range.in_neg & U%half). rewrite Ropp_involutive in L. now apply Range.in_meet.
  Qed.

  Lemma in_input_ranges known : signed known -> Forall2 Range.holds (input_ranges g inputs known) (map z inputs).
  Proof. intros H%input_ends_sound. unfold input_ranges. induction H; constructor; auto using in_range_within. Qed.

  Lemma ends_given_sound known quantities : signed known ->
    forall i, within_ends (ends_given g inputs known quantities i) (z i).
  Proof. intros H. apply ends_under_sound, (loaded_sound _ _ _ _ within_unbounded), input_ends_sound, H. Qed.

  Lemma evidently_sound exact known p : (forall i, within_ends (exact i) (z i)) -> signed known ->
    evidently exact known p = true -> value z p <= 0.
  Proof.
    intros fine H. unfold evidently. rewrite <- orb_lazy_alt. intros [bound|among]%orb_true_iff.
    - destruct (within_polynomial _ _ p fine) as (_ & S). destruct (snd _) as [u|]; [|discriminate].
      pose proof Exact.real_zero. unfold capped in S. destruct (Exact.leb_spec u Exact.zero); [lra | discriminate].
    - apply existsb_exists in among as (k & listed & gap%(never_positive_sound z)). rewrite value_sub in gap.
      rewrite Forall_forall in H. specialize (H k listed). lra.
  Qed.

  Lemma left_open_sound assumed shown : hold assumed -> hold (left_open g inputs assumed shown) -> hold shown.
  Proof.
    intros given. pose proof (known_from_sound _ given) as known. unfold left_open. cbv zeta.
    set (goals := flat_map _ shown). pose proof (ends_given_sound _ (map about goals) known) as fine. intros rest.
    enough (H : hold goals).
    { apply Forall_flat_map in H. revert H. apply Forall_impl. intros [p|p|] H; try exact (Forall_inv H).
      rewrite Forall_map in H. exact (proj1 (pieces_sound z g solved _ _) H). }
    rewrite Forall_forall in given, rest. apply Forall_forall. intros f listed. specialize (rest f).
    rewrite filter_In in rest. destruct (evident _ _ _ f) eqn:sure; [clear rest listed | auto].
    destruct f as [p|p|op i result]; cbn [evident true_of] in *.
    - exact (evidently_sound _ _ _ fine known sure).
    - apply existsb_exists in sure as ([|q|] & H%given & equal); try discriminate. now rewrite (same_sound z _ _ equal).
    - destruct (existsb _ _) eqn:among.
      + apply existsb_exists in among as ([| |other j ?] & H%given & equal); try discriminate.
        apply both in equal as (->%Pos.eqb_eq & ->%internal_operation_dec_bl). exact H.
      + apply both in sure as (->%internal_operation_dec_bl & H%(evidently_sound _ _ _ fine (Forall_nil _))).
        rewrite value_neg, value_symbol in H. simpl. lra.
  Qed.

  Lemma bears_out_sound f r : bears_out f r = true -> value z (about f) ∈ r -> true_of z f.
  Proof.
    destruct f; cbn [bears_out about true_of]; [apply (surely_sound NotPositive) | | rewrite value_symbol;
      apply in_domain_sound].
    intros sign H. pose proof (Range.positive_sound _ _ sign (Range.in_neg _ _ H)). lra.
  Qed.

  Lemma refutes_sound known Z : refutes g inputs known Z = true -> contains Z (map z inputs) -> signed known -> False.
  Proof.
    unfold refutes. intros found (e & _ & _ & each)%(contains_carried z g _ known _ solved) H. revert found each.
    generalize (snd (carried g inputs known Z)). induction H as [|p known P _ IH]; intros forms found each;
      inversion each as [|f ? ? ? (_ & V)]; subst; [discriminate|].
    apply orb_true_iff in found as [sign|]; [pose proof (Range.positive_sound _ _ sign V); lra | eauto].
  Qed.

  Lemma confines_sound exact faces : (forall i, within_ends (exact i) (z i)) ->
    forall known, confines g inputs exact known faces = true -> signed known -> signed faces.
  Proof.
    intros fine. induction faces as [|p faces IH]; [constructor|]. intros known (first & rest)%both H.
    enough (value z p <= 0) by eauto. destruct (all _ _) eqn:sure.
    - apply (pieces_sound z g solved 6). revert sure. apply all_sound. intros q. now apply evidently_sound.
    - apply Rnot_lt_le. intros beyond. assert (signed (neg p :: known)) by (constructor; [rewrite value_neg; lra |
      exact H]).
      apply (refutes_sound _ _ first); auto using contains_boxed, in_input_ranges.
  Qed.
End Solution.

(** ** Tasks: under what is assumed, show some facts and enclose some quantities *)

Definition task := list polynomial -> builder obligations.
Definition performs (t : task) (x y : list R) (G : Prop) : Prop := forall z xs, yields z (t xs) (fun o =>
  map (value z) xs = x -> Forall (true_of z) (assumed o) /\ map (value z) (quantities o) = y /\
    (Forall (true_of z) (shown o) -> G)).

(** Tests the first forms, and returns the others. *)
Fixpoint tested (open : list fact) (forms : list enclosure) : option (list enclosure) :=
  match open, forms with
  | [], _ => Some forms
  | f :: open, form :: forms => if bears_out f (reach form) then tested open forms else None
  | _, [] => None
  end.

Definition prepared (n : nat) (t : task) : zonotope -> option zonotope :=
  match compiled n t with
  | Some (o, g) =>
    let inputs := numbered 0 n in let open := left_open g inputs (assumed o) (shown o) in
    let sides := input_ranges g inputs (known_from g (assumed o)) in
    let run := carried g inputs (map about open ++ quantities o) in
    fun Z => if (length (snd Z) =? n)%nat then let r :=
      run (cut_to Z sides) in option_map (pair (fst r)) (tested open (snd r))
             else None
  | None => fun _ => None
  end.

Theorem prepared_sound n t Z next x y G : prepared n t Z = Some next -> contains Z x -> (length x = n ->
  performs t x y G) ->
  length x = n /\ G /\ contains next y.
Proof.
  unfold prepared. destruct (compiled n t) as [(o, g)|] eqn:run; [|discriminate]. cbv zeta. intros ok here does.
  rewrite (contains_length _ _ here) in ok. destruct (Nat.eqb_spec (length x) n) as [<-|]; [|discriminate].
  destruct (compiled_sound _ _ _ _ _ run (does eq_refl)) as (z & solved & at_x & given & <- & concluded).
  pose proof (left_open_sound z g solved (numbered 0 (length x)) _ (shown o) given) as enough.
  set (open := left_open _ _ _ _) in *. set (r := carried _ _ _ _) in ok.
  assert (contains r (map (value z) (map about open ++ quantities o))) as (e & counted & valid & each).
  { apply (contains_carried _ _ _ _ _ solved), contains_cut; [now rewrite at_x | now apply in_input_ranges,
    known_from_sound]. }
  destruct (tested open (snd r)) as [rest|] eqn:passed; [injection ok as <- | discriminate].
  enough (Forall (true_of z) open /\ Forall2 (stands e) rest (map (value z) (quantities o))) as (? & ?)
    by (repeat split; auto; exists e; auto).
  revert passed each. generalize (snd r), open. clear. intros forms open. revert forms.
  induction open as [|f open IH]; intros forms; [intros [= ->]; auto|]. intros passed each.
  inversion each as [|form ? ? ? (_ & V) later]; subst. cbn [tested] in passed.
  destruct (bears_out _ _) eqn:sure; [|discriminate]. destruct (IH _ passed later). eauto using bears_out_sound.
Qed.

(** An exact box about the quantities. *)
Definition hull (n : nat) (t : task) : list ends :=
  match compiled n t with
  | Some (o, g) => map (polynomial_ends (ends_given g (numbered 0 n) (known_from g (assumed o)) (quantities o)))
    (quantities o)
  | None => []
  end.

Lemma hull_sound t x y G : performs t x y G -> spanned (hull (length x) t) y.
Proof.
  intros does. unfold hull. destruct (compiled _ t) as [(o, g)|] eqn:run; [|exact Logic.I].
  destruct (compiled_sound _ _ _ _ _ run does) as (z & solved & _ & given & <- & _).
  generalize (ends_given_sound z g solved (numbered 0 (length x)) _ (quantities o)
    (known_from_sound z g solved _ given)).
  generalize (ends_given g (numbered 0 (length x)) (known_from g (assumed o)) (quantities o)). intros exact fine.
  clear does. induction (quantities o); cbn [map spanned]; auto using within_polynomial.
Qed.

Definition mapped (n : nat) (b : block) := prepared n (fun xs => y <- built_values [xs] b;; done (Obligations y [] [])).

Lemma mapped_sound n b Z next x : mapped n b Z = Some next -> contains Z x -> length x = n /\
  contains next (values [x] b).
Proof.
  intros ok here. destruct (prepared_sound _ _ _ _ _ (values [x] b) True ok here) as (? & _ & ?); [|auto].
  intros _ z xs. build. subst x. cbn. auto.
Qed.

(** ** Sets, as facts about a point of n coordinates. P implies them, and they imply G *)

Definition demands_on := list polynomial -> builder (list fact).

Section Sets.
  Context (n : nat).

  Definition describes (C : demands_on) (P G : list R -> Prop) : Prop := forall z xs, yields z (C xs) (fun l =>
    forall x, map (value z) xs = x -> length x = n -> (P x -> Forall (true_of z) l) /\ (Forall (true_of z) l -> G x)).

  Definition stated (b : block) : demands_on := fun xs => built_holds [xs] b.
  Definition also (C D : demands_on) : demands_on := fun xs => a <- C xs;; b <- D xs;; done (a ++ b).
  Definition in_sides (sides : list ends) : demands_on := fun xs => done (map AtMost (faces_about sides xs)).
  Definition within_root (forth : block) (sides : list ends) : demands_on := fun xs => y <- built_values [xs] forth;;
    in_sides sides y.

  Lemma describes_weaken C (P G P' G' : list R -> Prop) : describes C P G -> (forall x, P' x -> P x) ->
    (forall x, length x = n -> G x -> G' x) -> describes C P' G'.
  Proof.
    intros H ? ? z xs. apply (yields_weaken _ _ _ _ (H z xs)). intros l both x X N. destruct (both x X N). auto 6.
  Qed.

  Lemma describes_stated b : describes (stated b) (fun x => holds [x] b) (fun x => holds [x] b).
  Proof. intros z xs. apply (yields_weaken _ _ _ _ (yields_holds _ _ _)). intros l H x <- _. split; apply H. Qed.

  Lemma describes_also C D P G P' G' : describes C P G -> describes D P' G' ->
    describes (also C D) (fun x => P x /\ P' x) (fun x => G x /\ G' x).
  Proof.
    intros first second z xs. apply (yields_bind _ _ _ _ _ (first z xs)). intros a.
    apply (yields_bind _ _ _ _ _ (second z xs)). intros b. apply yields_done. intros B A x X N.
    specialize (A x X N). specialize (B x X N). rewrite Forall_app. tauto.
  Qed.

  Lemma describes_sides sides : describes (in_sides sides) (spanned sides) (fun _ => True).
  Proof.
    intros z xs. apply yields_done. intros x <- _. split; [|auto]. rewrite Forall_map. apply faces_about_sound.
  Qed.

  Lemma describes_root forth sides : describes (within_root forth sides) (fun x =>
    spanned sides (values [x] forth)) (fun _ => True).
  Proof.
    intros z xs. apply (yields_bind _ _ _ _ _ (yields_values _ _ _)). intros y. apply yields_done. cbn [map].
    intros Y x <- _. split; [|auto]. rewrite Forall_map, <- Y. apply faces_about_sound.
  Qed.

  Definition implies_on (C D : demands_on) : zonotope -> bool :=
    let run := prepared n (fun xs => a <- C xs;; b <- D xs;; done (Obligations [] a b)) in
    fun Z => if run Z then true else false.

  Lemma implies_on_sound C D P G P' G' Z x : describes C P G -> describes D P' G' -> implies_on C D Z = true ->
    contains Z x -> P x -> G' x.
  Proof.
    unfold implies_on. intros first second ok here given. destruct (prepared _ _ Z) eqn:run; [|discriminate].
    apply (prepared_sound _ _ _ _ _ [] (G' x) run here). intros N y xs.
    apply (yields_bind _ _ _ _ _ (first y xs)). intros a. apply (yields_bind _ _ _ _ _ (second y xs)). intros b.
    apply yields_done. intros B A X. specialize (A x X N). specialize (B x X N). cbn. tauto.
  Qed.

  Definition misses_set (C : demands_on) : zonotope -> bool :=
    match compiled n C with
    | Some (l, g) => let test := refutes g (numbered 0 n) (known_from g l) in fun Z =>
      (length (snd Z) =? n)%nat &&& test Z
    | None => fun _ => false
    end.

  Lemma misses_set_sound C P G Z x : describes C P G -> misses_set C Z = true -> contains Z x -> P x -> False.
  Proof.
    unfold misses_set. destruct (compiled n C) as [(l, g)|] eqn:run; [|discriminate].
    intros H (N%Nat.eqb_eq & ok)%both here given. rewrite (contains_length _ _ here) in N. rewrite <- N in run, ok.
    destruct (compiled_sound _ _ _ _ (fun z => Forall (true_of z)) run) as (z & solved & at_x & facts).
    - intros z xs. apply (yields_weaken _ _ _ _ (H z xs)). intros a A X. now apply (A x).
    - apply (refutes_sound z g solved _ _ _ ok); [now rewrite at_x | now apply known_from_sound].
  Qed.

  (** In the coordinates [forth], the set lies in a box. *)
  Definition confined (C : demands_on) (forth : block) (sides : list ends) : bool :=
    match compiled n (fun xs => l <- C xs;; y <- built_values [xs] forth;; done (l, y)) with
    | Some (r, g) =>
      let known := known_from g (fst r) in let faces := faces_about sides (snd r) in
      confines g (numbered 0 n) (ends_given g (numbered 0 n) known faces) known faces
    | None => false
    end.

  Lemma confined_sound C P G forth sides x : describes C P G -> confined C forth sides = true -> length x = n -> P x ->
    spanned sides (values [x] forth).
  Proof.
    unfold confined. destruct (compiled n _) as [(r, g)|] eqn:run; [|discriminate]. intros H ok N given.
    rewrite <- N in run.
    destruct (compiled_sound _ _ _ _ (fun z r => Forall (true_of z) (fst r) /\
      map (value z) (snd r) = values [x] forth) run)
      as (z & solved & _ & facts%(known_from_sound z g solved) & <-).
    - intros z xs. apply (yields_bind _ _ _ _ _ (H z xs)). intros l.
    apply (yields_bind _ _ _ _ _ (yields_values _ _ _)).
      intros y. apply yields_done. intros Y L X. split; [now apply (L x) | now rewrite <- X].
    - apply faces_about_sound, (confines_sound z g solved _ _ _ (ends_given_sound z g solved _ _ _ facts) _ ok facts).
  Qed.

  (** A point, whose entries are constant expressions, is in the set. *)
  Definition witnessed (C : demands_on) (point : block) : bool :=
    (length (outputs point) =? n)%nat &&&
    if prepared 0 (fun _ => x <- built_values [] point;; l <- C x;;
      done (Obligations [] [] l)) (boxed []) then true else false.

  Lemma witnessed_sound C P G point : describes C P G -> witnessed C point = true -> exists x, G x.
  Proof.
    intros H (N%Nat.eqb_eq & ok)%both. destruct (prepared _ _ _) eqn:run; [|discriminate]. exists (values [] point).
    apply (prepared_sound _ _ _ _ [] [] (G (values [] point)) run (contains_boxed _ _ (Forall2_nil _))). intros _ y xs.
    apply (yields_bind _ _ _ _ _ (yields_values _ _ _)). intros x. apply (yields_bind _ _ _ _ _ (H y x)). intros l.
    apply yields_done. intros L X _. repeat split; [constructor|]. apply (L _ X). unfold values. now rewrite map_length.
  Qed.
End Sets.
#[global] Opaque prepared hull mapped implies_on misses_set confined witnessed.
