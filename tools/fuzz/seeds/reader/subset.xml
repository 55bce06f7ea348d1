<!DOCTYPE a [<!ELEMENT a ((b|c)*,d?)><!ELEMENT b (#PCDATA|c)*><!ELEMENT c EMPTY><!NOTATION n PUBLIC "n">
<!ENTITY % p "<!ENTITY e '<b>&#38;amp;</b>'>">%p;<!ENTITY f "x"><!ENTITY u SYSTEM "u" NDATA n>
<!ATTLIST a i ID #IMPLIED k (l|m) "l" n NOTATION (n) #REQUIRED d CDATA #FIXED "&f;">]><a i=" &f; ">&e;</a>
